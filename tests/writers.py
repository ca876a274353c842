"""Files as other programs write them, made from their published layouts."""

import struct

import h5py
import numpy as np


def write_opus(path, blocks, resolution=0.002, apodization=b"NBM"):
    """`blocks` maps sm, rf, a or t to an even axis in cm⁻¹ and its values."""

    def parameters(**values):
        parts = []
        for name, value in values.items():
            kind = {int: 0, float: 1, bytes: 3}[type(value)]
            raw = value.ljust(4, b"\0") if kind == 3 else struct.pack("<" + "id"[kind], value)
            parts.append(name.encode() + b"\0" + struct.pack("<hh", kind, len(raw) // 2) + raw)
        return b"".join(parts) + b"END\0\0\0\0\0"

    def code(channel=0, parameter=0, data=0, complexity=0):
        return complexity | channel << 2 | parameter << 4 | data << 10

    entries = [(code(0, 3), parameters(RES=resolution)), (code(0, 4), parameters(APF=apodization))]
    for key, (axis, values) in blocks.items():
        channel, data = {"sm": (1, 1), "rf": (2, 1), "a": (3, 4), "t": (3, 5)}[key]
        values = values.astype("<f4")
        status = {"DPF": 1, "NPT": axis.size, "FXV": float(axis[0]), "LXV": float(axis[-1])}
        status |= {"CSF": 1.0, "MXY": float(values.max()), "MNY": float(values.min()), "DXU": b"WN"}
        entries += [
            (code(channel, 0, data, 3), values.tobytes()),
            (code(channel, 1, data, 3), parameters(**status)),
        ]
    directory, start = struct.pack("<iii", 13 << 10, 120, 24), 504
    for kind, content in entries:
        directory += struct.pack("<iii", kind, len(content) // 4, start)
        start += len(content)
    header = b"\n\n\xfe\xfe" + struct.pack("<diii", 920622.0, 24, 40, len(entries) + 1)
    path.write_bytes(header + directory.ljust(480, b"\0") + b"".join(c for _, c in entries))


def _squeezed(value, positive, negative):
    digits = str(abs(value))
    return (positive if value >= 0 else negative)[int(digits[0])] + digits[1:]


def _compressed(row, form):
    tokens = [_squeezed(value, "@ABCDEFGHI", "@abcdefghi") for value in row]
    if "DIF" in form:
        tokens[1:] = [_squeezed(step, "%JKLMNOPQR", "%jklmnopqr") for step in np.diff(row)]
    runs = []
    for token in tokens:
        if "DUP" in form and runs and runs[-1][0] == token:
            runs[-1][1] += 1
        else:
            runs.append([token, 1])
    return "".join(t + (_squeezed(n, " STUVWXYZs", "") if n > 1 else "") for t, n in runs)


def write_jcamp(path, axis, values, form="DIFDUP", units=("1/CM", "ARBITRARY UNITS"), factor=1e-8):
    whole, rows = np.round(values / factor).astype(int), []
    for start in range(0, axis.size, 14):
        row = whole[start : start + 14 + ("DIF" in form)].tolist()
        body = {
            "AFFN": "".join(f" {value:.9E}" for value in row),
            "PAC": "".join(f"{value:+d}" for value in row),
            "XY": "".join(f"{x:.9f},{y}; " for x, y in zip(axis[start:], row, strict=False)),
        }.get(form) or _compressed(row, form)
        rows.append(body if form == "XY" else f"{axis[start]:.3f}{body}")
    labels = {"TITLE": "made up", "JCAMP-DX": "4.24 $$ a comment", "XUNITS": units[0]}
    labels |= {"YUNITS": units[1], "XFACTOR": 1, "YFACTOR": factor, "NPOINTS": axis.size}
    labels |= {"FIRSTX": axis[0], "LASTX": axis[-1]}
    labels |= {"XYPOINTS": "(XY..XY)"} if form == "XY" else {"XYDATA": "(X++(Y..Y))"}
    path.write_text("\n".join([*(f"##{k}={v}" for k, v in labels.items()), *rows, "##END=\n"]))


def write_matlab_73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in arrays.items():
            file[name] = np.atleast_2d(values).T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
