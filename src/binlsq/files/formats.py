"""Recognises a file's format from its contents, since names are often wrong, and reads it."""

import re
import struct
from importlib import import_module

from binlsq.errors import InputError
from binlsq.files.contents import Container, Options, Table, listed
from binlsq.files.decoding import marked_encoding
from binlsq.files.source import Source, explained

# Bytes that are looked at to recognise a format.
SNIFFED_BYTES = 4096
# Each format's module and function. Only the one that is needed gets imported.
READERS = {
    "csv": ("table", "read_text"),
    "xlsx": ("spreadsheet", "read_workbook"),
    "ods": ("spreadsheet", "read_workbook"),
    "xls": ("spreadsheet", "read_workbook"),
    "parquet": ("frames", "read_arrow"),
    "feather": ("frames", "read_arrow"),
    "npy": ("numpy_files", "read_npy"),
    "npz": ("numpy_files", "read_npz"),
    "mat": ("matlab", "read_mat"),
    "octave": ("octave", "read_octave"),
    "mtx": ("matrix_market", "read_matrix_market"),
    "json": ("json_files", "read_json"),
    "json-columns": ("json_files", "read_json"),
    "json-index": ("json_files", "read_json"),
}
SPREADSHEETS = ("xlsx", "ods", "xls")
_SYNONYMS = {"tsv": "csv", "txt": "csv", "text": "csv", "matlab": "mat", "mm": "mtx"}
_MARKS = {
    b"\x93NUMPY": "npy",
    b"\xd0\xcf\x11\xe0": "xls",
    b"PAR1": "parquet",
    b"ARROW1": "feather",
    b"FEA1": "feather",
}
_FOREIGN = {
    rb"\x80[\x02-\x05]": "a Python pickle, which is never loaded; save it with numpy.savez",
    rb"Octave-1-[LB]": "in Octave's binary format; save it with -v7 or -text",
    rb"RD[XA][23]\n|X\n\0\0\0": "an R data file; save it with write.csv",
    rb"%PDF-": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "a picture",
    rb"\s*<(?i:!doctype|html|\?xml)": "a web page or XML; save the table as CSV",
    rb"version https://git-lfs": "a Git LFS pointer; fetch the file with git lfs pull",
}
_TEXTS = {
    "mtx": r"\s*%+ ?(?i:MatrixMarket)\s+(?i:matrix|vector)",
    "octave": r"(?:\s*[#%][^\r\n]*[\r\n])*?\s*[#%] name: [^\r\n]*\s+[#%] type: ",
    "json": r'\s*(```\w*\s*)?(\{\s*["}]|\[\s*(\[|\{|\]|"|[-\d][-+.\deE]*\s*(,|\]\s*$)))',
}


def read_source(source: Source, options: Options) -> Table | Container:
    chosen = format_of(source, options)
    if options.sheet is not None and chosen not in SPREADSHEETS:
        raise InputError(f"--sheet is for spreadsheets, and {source.name} is not one")
    module, function = READERS[chosen]
    return getattr(import_module(f"binlsq.files.{module}"), function)(source, options)


def format_of(source: Source, options: Options) -> str:
    if options.format is not None:
        name = str(options.format).lower().lstrip(".")
        if (name := _SYNONYMS.get(name, name)) not in READERS:
            raise InputError(f"--format must be one of {', '.join(READERS)}, not {name!r}")
        return name
    start = source.start(SNIFFED_BYTES)
    for mark, name in _MARKS.items():
        if start.startswith(mark) and (name == "npy" or b"\0" in start):
            return name
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _archive_format(source)
    if _is_matlab(start):
        return "mat"
    for magic, what in _FOREIGN.items():
        if re.match(magic, start):
            raise InputError(f"{source.name} is {what}")
    text = start.decode(marked_encoding(start) or "utf-8-sig", "replace")
    for name, opening in _TEXTS.items():
        if re.match(opening, text):
            return name
    if source.name.lower().endswith(".json") and not re.match(r"\s*[^\s/\[{]", text):
        return "json"
    return "mtx" if source.name.lower().endswith(".mtx") else "csv"


def _is_matlab(start: bytes) -> bool:
    if re.match(rb"MATLAB \d\.\d MAT-file|\x89HDF", start):
        return True
    if re.match(rb"(\0[\1\2]IM|[\1\2]\0MI)", start[124:128]):
        return True
    # Level 4 has no mark. It opens with five integers: type, rows, columns, complex, name length.
    headers = (struct.unpack(order + "5I", start[:20].ljust(20)) for order in "<>")
    return any(kind < 1053 and flag < 2 and 0 < name < 256 for kind, _, _, flag, name in headers)


def _archive_format(source: Source) -> str:
    import zipfile

    with explained(source.name, "zip"):
        members = zipfile.ZipFile(source.rewound()).namelist()
    if "xl/workbook.xml" in members:
        return "xlsx"
    if "content.xml" in members:
        return "ods"
    if any(member.endswith(".npy") for member in members):
        return "npz"
    held = listed([repr(member) for member in members]) or "nothing"
    raise InputError(f"{source.name} is a zip archive of {held}; unpack it and name one file")
