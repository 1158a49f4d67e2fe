"""From files to `Snapshots`: `formats` gives named arrays, and `roles` decides what each one is."""
