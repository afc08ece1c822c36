"""Format 1's block coder, part of whose basis is learned by the QSVD. `blocks` has replaced it.

It is kept to read released files, and for the released options that select it. Its bytes must not change.
"""
