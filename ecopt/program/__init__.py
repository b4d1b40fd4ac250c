"""The labelled matrix that methods work on, its structures, and how programs are stacked and cut."""
