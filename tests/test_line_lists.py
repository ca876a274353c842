import bz2
import http.server
import json
import socket
import ssl
import threading
import urllib.error
import zipfile
from pathlib import Path

import numpy as np
import pytest

import ntjax
from experiments.hapi_reference import hapi_absorbance, load_table, quiet_hapi
from ntjax.io import _line_stream
from ntjax.lines import _extracts, _fetch
from tests.support import C2, kernel


def record(
    molecule=" 2",
    iso="1",
    nu="2300.000000",
    sw="1.000E-20",
    air=".0700",
    elower="100.0000",
    n="0.70",
):
    numbers = f"{molecule}{iso}{nu:>12}{sw:>10} 1.000E+00{air}0.090{elower:>10}{n}-.003000"
    return f"{numbers}{'':60}465432{'':13}    1.0    1.0"


def test_oddities_of_real_lists(tmp_path):
    records = [
        record(iso="0"),
        record(iso="A", nu="2300.500000", sw="2.700-164"),
        record(iso="B", nu="2301.000000", air=".0000"),
        record(nu="2301.500000", n="-.25", elower="-1.0000"),
        record(nu="2302.000000", elower="333.3333"),
    ]
    (tmp_path / "odd.par").write_bytes("\r\r\n".join(records[::-1]).encode())
    lines = ntjax.read_lines(tmp_path / "odd.par")
    assert lines.isotopologue.tolist() == [10, 11, 12, 1, 1]
    assert (lines.strength[1], lines.by_air.gamma[2], lines.by_self.n[3]) == (2.7e-164, 0, -0.25)
    assert lines.elower_known.tolist() == [True, True, True, False, False]
    assert lines.codes[0].tolist() == [4, 6, 5, 4, 3, 2]
    setup = ntjax.Setup(lines, 1.0, path_length_cm=1.0)
    signal = ntjax.simulate_spectrum(
        ntjax.Profile([500.0]), setup, np.arange(2299, 2303, 0.01)
    ).signal
    assert np.all(np.isfinite(signal) & (signal > 0))


def test_extra_columns_of_a_hapi_table(tmp_path):
    formats = {
        "molec_id": "%2d",
        "local_iso_id": "%1d",
        "nu": "%12.6f",
        "sw": "%10.3E",
        "gamma_air": "%5.4f",
    }
    header = {
        "order": list(formats),
        "format": formats,
        "extra": ["elower", "n_air", "n_self", "SD_air", "delta_self"],
    }
    (tmp_path / "t.data").write_text(" 11 7000.000000 1.000E-20.0700,50.0,0.7,#,0.12,-0.02\n")
    with pytest.raises(ntjax.InputError, match=r"t\.header"):
        ntjax.read_lines(tmp_path / "t.data")
    (tmp_path / "t.header").write_text(json.dumps(header))
    with pytest.warns(UserWarning, match="has no column (gamma_self|delta_air)"):
        lines = ntjax.read_lines(tmp_path / "t.data")
    assert (lines.elower, lines.by_self.n, lines.by_air.sd, lines.by_self.delta) == (
        50,
        0.7,
        0.12,
        -0.02,
    )


def test_several_molecules_need_a_choice(tmp_path):
    (tmp_path / "two.par").write_text(f"{record()}\n{record(' 5')}\n")
    with pytest.raises(ntjax.InputError, match="--molecule"):
        ntjax.read_lines(tmp_path / "two.par")
    assert ntjax.read_lines(tmp_path / "two.par", "CO").molecule == 5


def hapi_table(path, records, extra):
    with quiet_hapi() as hapi:
        header = hapi.HITRAN_DEFAULT_HEADER | {"extra": extra, "extra_separator": ","}
    header["extra_format"] = dict.fromkeys(extra, "%10.6f")
    path.write_text("".join(f"{row}\n" for row in records))
    path.with_suffix(".header").write_text(json.dumps(header))
    return path


def test_extra_columns_of_a_par_file_are_used_or_mentioned(tmp_path):
    path = hapi_table(tmp_path / "t.par", [record() + ",0.12,0.9"], ["sd_air", "n_self"])
    lines = ntjax.read_lines(path)
    assert (lines.by_air.sd, lines.by_self.n) == (0.12, 0.9)
    path.with_suffix(".header").unlink()
    with pytest.warns(UserWarning, match="were not used"):
        lines = ntjax.read_lines(path)
    with pytest.warns(UserWarning, match="no column sd_air"):
        ntjax.Setup(lines, lineshape="sdvoigt")


def test_hitrans_own_names_for_speed_dependence(tmp_path):
    names = ["gamma_sdv_0_air_296", "gamma_sdv_2_air_296", "delta_sdv_0_air_296", "n_sdv_air_296"]
    path = hapi_table(
        tmp_path / "t.data", [record() + ",0.08,0.01,-0.008,0.6,0"], [*names, "deltap_sdv_air_296"]
    )
    axis, conditions = np.arange(2299, 2301, 0.002), {"mole_fraction": 1e-6, "path_length_cm": 1}
    setup = ntjax.Setup(ntjax.read_lines(path), 1.0, lineshape="sdvoigt", wing=2, **conditions)
    ours = ntjax.simulate_spectrum(ntjax.Profile([500.0]), setup, axis).signal
    theirs = hapi_absorbance(load_table(path, (2299, 2301)), axis, 500, 1, 1e-6, 2, "sdvoigt")
    np.testing.assert_allclose(ours, theirs, atol=1e-3 * theirs.max())


def test_named_columns_and_one_that_is_missing(tmp_path):
    names = "molec_id,local_iso_id,nu,sw,elower,gamma_air,gamma_self,delta_air,n_self,n_air"
    rows = [
        names,
        "1,1,7000.0,1e-21,500,0.07,0.35,-0.008,0.8,0.6",
        "1,1,7001,1e-21,5,0.07,0.3,0,#,#",
    ]
    (path := tmp_path / "t.out").write_text("\n".join(rows))
    with pytest.warns(UserWarning, match="1 lines have no n_air"):
        assert ntjax.read_lines(path).by_self.n.tolist() == [0.8, 0.6]
    path.write_text("\n".join(row.rpartition(",")[0] for row in rows))
    with pytest.raises(ntjax.InputError, match="no column n_air"):
        ntjax.read_lines(path)
    path.write_text(f"par_line,n_self\n{record()},0.8\n")
    assert ntjax.read_lines(path).by_self.n == 0.8


def test_a_band_of_a_packed_list_is_streamed_and_cached(tmp_path, par_file, setup, monkeypatch):
    monkeypatch.setattr(_line_stream, "_PIECE_CHARACTERS", 1000)
    content = par_file.read_bytes()
    (tmp_path / "t.par.bz2").write_bytes(bz2.compress(content))
    with zipfile.ZipFile(tmp_path / "t.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("high.par", content[161 * 100 :])
        archive.writestr("low.par", content[: 161 * 100])
    for _ in range(2):
        for name in ("t.par.bz2", "t.zip"):
            lines = ntjax.read_lines(tmp_path / name, band=(6910, 6940))
            np.testing.assert_array_equal(lines.strength, setup.lines.within(6910, 6940).strength)
        with monkeypatch.context() as patch, pytest.raises(TypeError):
            patch.setattr(_extracts, "read_records", None)
            assert len(ntjax.read_lines(tmp_path / "t.zip", band=(6910, 6940))) == len(lines)
            ntjax.read_lines(tmp_path / "t.zip", band=(6910, 6941))
    (tmp_path / "t.par.bz2").write_bytes(bz2.compress(content)[:-30])
    with pytest.raises(ntjax.InputError, match="cut short"):
        ntjax.read_lines(tmp_path / "t.par.bz2", band=(6910, 6940))


def test_the_cutoff_keeps_lines_that_only_hot_gas_shows(par_file, setup):
    lines, kelvin = setup.lines, np.geomspace(200, 2000, 200)
    emission = np.expm1(-C2 * lines.wavenumber[:, None] / kelvin) * -1
    most = lines.strength * (kernel(lines.elower, kelvin, 296) * kelvin / 296 * emission).max(1)
    kept = np.isin(
        lines.wavenumber, ntjax.read_lines(par_file, cutoff=1e-23, t_max=2000).wavenumber
    )
    assert kept[most > 1.03e-23].all()
    assert not kept[most < 1e-23].any()
    assert lines.strength[kept].min() < 1e-25 < 0.1 < np.mean(~kept)


def test_a_command_takes_the_band_of_a_packed_list_from_the_spectrum(command, par_file, spectrum):
    far = "".join(f"{record(' 1', nu=f'{nu:.6f}')}\n" for nu in range(100, 200))
    Path("t.par.bz2").write_bytes(bz2.compress(par_file.read_bytes() + far.encode()))
    ntjax.write_spectrum(spectrum, "s.csv")
    plain, packed = (
        command("invert s.csv --pressure 1atm --mole-fraction 5% --json --lines", name).json[
            "t_max"
        ]
        for name in (par_file, "t.par.bz2")
    )
    assert packed == plain


@pytest.fixture
def server(monkeypatch, tmp_path):
    """A stand-in for HITRAN on the loopback address."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.server.requests.append(self.path)
            self.server.released.wait(self.server.delay)
            self.send_response(self.server.reply[0])
            for length in self.server.reply[2:]:
                self.send_header("Content-Length", length)
            self.end_headers()
            self.wfile.write(self.server.reply[1].encode())

        def log_message(self, *arguments):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as running:
        running.requests, running.delay, running.released = [], 0, threading.Event()
        monkeypatch.setenv("NTJAX_HITRAN_URL", f"http://127.0.0.1:{running.server_port}")
        monkeypatch.setenv("NTJAX_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=running.serve_forever, daemon=True).start()
        yield running
        running.released.set()
        running.shutdown()


def test_fetch_downloads_once(server, command):
    server.reply = 200, record(" 5") + "\n"
    first, second = (command("lines fetch CO --band 2000:2400") for _ in range(2))
    assert first == second
    assert len(ntjax.read_lines(Path(first.out.strip()))) == 1
    assert len(server.requests) == 1
    assert "iso_ids_list=26,27,28,29,30,31&numin=2000.0&numax=2400.0" in server.requests[0]


@pytest.mark.parametrize(
    ("reply", "words"),
    [
        ((200, ""), "no lines"),
        ((200, "<html>Maintenance</html>"), "no whole line list"),
        ((200, record(" 5")[:100]), "no whole line list"),
        ((200, record(" 5") + "\n", 322), "cut short"),
        ((403, ""), "daily limit"),
        ((500, ""), "out of order"),
    ],
)
def test_a_bad_reply_is_explained_and_not_cached(server, command, tmp_path, reply, words):
    server.reply = reply
    assert command("lines fetch CO --band 2000:2400").refused(words)
    assert not list(tmp_path.rglob("*.par"))


def test_fetch_says_when_it_is_offline(server, command, monkeypatch):
    with socket.socket() as deaf:  # our own port, on which nothing listens
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setenv("NTJAX_HITRAN_URL", f"http://127.0.0.1:{deaf.getsockname()[1]}")
        assert command("lines fetch CO --band 2000:2400").refused("offline")


@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
def test_a_slow_server_and_a_bad_certificate_are_not_called_offline(server, command, monkeypatch):
    server.reply, server.delay = (200, ""), 30
    monkeypatch.setattr(_fetch, "_TIMEOUT_SECONDS", 0.1)
    assert command("lines fetch CO --band 2000:2400").refused("too slow")

    def distrust(*_, **__):
        cause = ssl.SSLCertVerificationError()
        cause.verify_message = "certificate has expired"
        raise urllib.error.URLError(cause)

    monkeypatch.setattr("urllib.request.urlopen", distrust)
    assert command("lines fetch CO --band 2000:2400").refused("certificate has expired")
