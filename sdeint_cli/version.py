"""The release. It is here so that no module has to import the package's root."""

__version__ = "0.5.0"
