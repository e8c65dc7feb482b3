"""Any observer of the `Observer` shape on real sensors: by its name, with its gains and start."""
