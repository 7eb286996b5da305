"""An exported system, from waveform to words."""
