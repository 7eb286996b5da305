"""Transcripts as people write them: label files, TextGrids, subtitles, and their words."""
