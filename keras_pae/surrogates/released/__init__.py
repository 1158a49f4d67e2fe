"""What surrogates of format 1 need to give their old numbers. Nothing here fits a new one."""
