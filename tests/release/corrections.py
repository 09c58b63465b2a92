"""The deliberate departures from a release. Add a row here; never edit a record."""

# Results that were wrong and have been corrected, and so are no longer compared: a pattern and the
# reason. The pattern matches labels as a failing test prints them, RELEASE/CASE/CALL/OUTPUT:
#     "8fe5e93/AuditoryModel/*/*roughness*": "The default preset read too low above 4 kHz.",
# A stored frame file's arrays are RELEASE/files/frames/NAME. Shapes are still compared.
_ROUGHNESS = 'With preset="listeners", roughness was wrong for clicks, engines and long sounds.'
CORRECTED_RESULTS: dict[str, str] = {
    "8fe5e93/Roughness/*/specific": _ROUGHNESS,
    "8fe5e93/Roughness/*/instantaneous": _ROUGHNESS,
    "8fe5e93/Roughness/*/effective": _ROUGHNESS,
    "8fe5e93/AuditoryModel/*roughness": _ROUGHNESS,
    "8fe5e93/features([14]*k)/*/auditory.effective_roughness": _ROUGHNESS,
    "8fe5e93/features(calibrated)/*/auditory.effective_roughness": _ROUGHNESS,
    "8fe5e93/TimbreFeatures/*/auditory.effective_roughness": _ROUGHNESS,
    "8fe5e93/files/frames/auditory.roughness": _ROUGHNESS,
}

# Private modules that went without an heir, and that no pickle names.
REMOVED_MODULES = {"timbre_torch.core.lazy", "timbre_torch.auditory.roughness.persistence"}
