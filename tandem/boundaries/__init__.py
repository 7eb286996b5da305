"""The second pass of alignment, which places boundaries more exactly than a recogniser's frames can."""
