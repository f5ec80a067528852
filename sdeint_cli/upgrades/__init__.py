"""All that is known about earlier releases. Nothing below this package knows that they existed."""
