"""Rules that tell which array is the field, which axis is time, and where the points lie."""
