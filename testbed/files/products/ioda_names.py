"""The names that JEDI's IODA gives to quantities and to the columns that describe them."""

OBSERVED = {
    "ztd": "zenithTotalDelay",
    "std": "slantPathDelay",
    "gradient": "delayGradient",
    "iwv": "precipitableWater",
    "bending_angle": "bendingAngle",
    "refractivity": "atmosphericRefractivity",
    "excess_phase": "nonlocalExcessPhase",
    "partial_bending": "partialBending",
    "pressure": "stationPressure",
    "temperature": "airTemperature",
    "specific_humidity": "specificHumidity",
}
METADATA = {
    "station": "stationIdentification",
    "time": "dateTime",
    "latitude": "latitude",
    "longitude": "longitude",
    "height": "height",
    "elevation": "sensorElevationAngle",
    "azimuth": "sensorAzimuthAngle",
    "radius_of_curvature": "earthRadiusCurvature",
    "undulation": "geoidUndulation",
    "impact_parameter": "impactParameterRO",
}
# An occultation's numbers from WMO's code tables, which UFO's filters take as integers.
IDENTIFIERS = {
    "receiver_id": "satelliteIdentifier",
    "provider_id": "dataProviderOrigin",
    "instrument_id": "satelliteInstrument",
    "constellation_id": "satelliteConstellationRO",
    "transmitter_id": "satelliteTransmitterId",
    "quality_flags": "qualityFlags",
    "percent_confidence": "percentConfidence",
}
NANOSECONDS = "MetaData/dateTimeNanoseconds"  # ours, since dateTime has whole seconds
