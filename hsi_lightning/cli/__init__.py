"""The commands. Only they see Hydra's configs or print, and they load torch only to do work."""
