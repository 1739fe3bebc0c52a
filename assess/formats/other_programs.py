"""Recognising the input files of programs that yearclass does not read, so that a refusal can name them."""

import re
from pathlib import Path

from assess.errors import InputError
from assess.formats.text import read_text

_ELSEWHERE = "which yearclass does not read. Export its data as tables or Lowestoft files"
_SIGNS = {
    r"(?i)\A\W*VPA[ /_-]*ADAPT|\A\W*VPA V\d": f"a VPA/ADAPT file, {_ELSEWHERE}",
    r"(?i)VPA-?2BOX": f"a VPA-2BOX file, {_ELSEWHERE}",
    r"(?i)\A\W*AGEPRO": f"an AGEPRO file, {_ELSEWHERE}",
    r"(?i)\A\W*ASAP VERSION [124-9]": "a file of another version of ASAP. Save it with ASAP 3",
    r"(?i)#V3\.[123]\d|Stock Synthesis|#_StartYr|#_styr": "a Stock Synthesis file. Give the starter.ss that names it",
    r"\$keyLogFsta|\$minAge": "a SAM configuration. Give it a name that ends in .cfg",
    r"\A.*\n.*\n\s*[12]\d{3}\s+[12]\d{3}\s*\n\s*\d\d?\s+\d\d?\s*\n": "one Lowestoft file. Give its folder",
    r"\A.*\n\s*1\d\d\s*\n.*\n\s*[12]\d{3}\s+[12]\d{3}\s*\n": "a Lowestoft survey file. Give its folder",
}


def refuse_r_data(path: Path) -> None:
    """Refuse a file of R objects, and say how to export a SAM fit from it."""
    if path.is_file() and path.suffix.lower() in (".rdata", ".rda", ".rds"):
        opening = 'fit <- readRDS("FILE")' if path.suffix.lower() == ".rds" else 'load("FILE")'
        raise InputError(
            f"{path}: this holds R objects, which yearclass does not read. If it is a SAM fit, export it in R:\n"
            f"  library(stockassessment); {opening.replace('FILE', path.name)}\n"
            '  dir.create("export"); write.data.files(fit$data, "export"); saveConf(fit$conf, "export/model.cfg")\n'
            "Then give export/model.cfg. The manual's page on SAM adds any weights and fixed parameters."
        )


def refuse_if_known(path: Path) -> None:
    """Name the program of a file that could not be read as ASAP 3, if its start gives that away."""
    head = read_text(path, "bytes in an ASAP or Lowestoft file")[:3000]
    for sign, what in _SIGNS.items():
        if re.search(sign, head) and not re.search(r"(?i)ASAP VERSION 3", head):
            raise InputError(f"{path}: this is {what}.")
