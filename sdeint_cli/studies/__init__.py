"""Each study is a list of measures, and what it concludes from them."""
