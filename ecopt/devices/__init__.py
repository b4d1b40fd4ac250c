"""Our devices, each declared and modelled in one file as a user's is. Every module here is loaded."""
