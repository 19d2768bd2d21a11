"""The kriging and the map statistics of version 0.3, frozen.

Results that it stored go on giving the figures that they gave. Do not improve this code, or
share it with today's: tests/released holds it to those figures.
"""
