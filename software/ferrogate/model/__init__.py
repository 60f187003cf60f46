"""Reference codecs: plain, exact, and easy to hold against the standards."""
