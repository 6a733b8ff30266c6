"""Each module here turns a `Report` into one format, with a function called `render`."""
