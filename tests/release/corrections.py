"""The deliberate departures from a release. Add a row here; never edit a record."""

# Results that were wrong and have been corrected, and so are no longer compared: a pattern and the
# reason. The pattern matches labels as a failing test prints them, RELEASE/CASE/CALL/OUTPUT:
#     "8fe5e93/AuditoryModel/*/*roughness*": "The default preset read too low above 4 kHz.",
# A stored frame file's arrays are RELEASE/files/frames/NAME. Shapes are still compared.
CORRECTED_RESULTS: dict[str, str] = {}

# Private modules that went without an heir, and that no pickle names.
REMOVED_MODULES = {"timbre_torch.core.lazy"}
