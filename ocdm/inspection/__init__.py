"""Why a stream does not decode, for `ocdm inspect` and for the one diagnosis that `ocdm rx` gives.

`excerpts` keeps some of the bytes that gave no packets. `layouts` and `preamble` estimate how they should have been
read, `search` verifies each estimate with the receiver, and `advice` words the result.
"""
