"""The vocabularies of column names that several readers share. `table.py` says how they match."""

AGENT_WORD = (
    r"(agent|vehicle|van|car|plate|device|station|node|user|seat|person|people|member|team|crew"
    r"|student|pupil|tutor|voter|participant|respondent|applicant)s?"
)
RESOURCE_WORD = (
    r"(resource|bay|channel|space|charger|post|circuit|room|dock|module|course|project|option"
    r"|alternative|item)s?"
)
LABEL_WORD = r"(names?|ids?|number|no|nr|label)"

# An id that only numbers the rows comes last, so that adding one changes nothing.
AGENT = [rf"^({AGENT_WORD}|full|nick)names?", r"^(agents?|names?)", f"^{AGENT_WORD}"]
AGENT += [f"{AGENT_WORD}{LABEL_WORD}?", r"\w*names?", r"e?mail\w*", r"ids?"]
RESOURCE = [rf"^{RESOURCE_WORD}(names?)?", r"^names?", f"{RESOURCE_WORD}{LABEL_WORD}?"]
RESOURCE += [r"names?", r"ids?"]

ID = [r"ids?|number|nr|num|uuid|index|^no|^row|^unnamed\d*|^[a-z]+no"]
"""A column with such a name labels its rows, even if it holds numbers."""
REMARK = [r"comments?|remarks?|notes?|reason|e?mail|timestamp|submitted|status|source|version"]
REMARK += [r"total|sum|mean|average|avg|current\w*|existing|assigned|previous"]
REMARK += [r"^(year|term|form|class|weight|count|date|age)"]
"""A column with such a name says something about its row, and is no resource."""

_AXIS = "(pos|position|coord|loc)?{}(pos|position|coord|coordinate)?(m|km|ft)?"
AXES = {
    "x": [f"^({_AXIS.format('x')}|easting)"],
    "y": [f"^({_AXIS.format('y')}|northing)"],
    "z": [f"^{_AXIS.format('z')}"],
    "lat": [r"^(gps)?lat(itude)?(deg)?"],
    "lon": [r"^(gps)?(lon|lng|long|longitude)(deg)?"],
}

DURATION = [
    r"dwell\w*|stay|parked|standzeit|parkdauer|(total|parking|session|connected)(duration|time)",
    r"duration\w*|dauer|duree|duracion",
    r"length|minutes|mins?|hours|seconds",
]
