"""All guesses about what an input is: its format, its shape, and which columns are the ends.

Clear evidence is followed and reported. Where two readings are likely, the message names the flag.
"""
