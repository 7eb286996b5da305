"""Reading sound, finding its silence, and times in a recording."""
