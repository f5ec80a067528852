"""Rooted trees and order conditions. Knows nothing of noise."""
