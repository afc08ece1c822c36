"""The pixel coders, each in its own folder.

None imports another. `request.py` chooses one, and `dispatch.py` lists them.
"""
