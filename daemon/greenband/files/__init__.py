"""Reading and writing the files that users keep, with errors that name the place and the cause."""
