"""The one walk through time: a chunk of paths, window by window, under the eyes of measures."""
