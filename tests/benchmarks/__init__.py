"""Speed and search quality, measured by `make bench`. docs/performance.md has the figures."""
