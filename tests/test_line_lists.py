import http.server
import json
import socket
import threading
from pathlib import Path

import numpy as np
import pytest

import ntjax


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


@pytest.fixture
def server(monkeypatch, tmp_path):
    """A stand-in for HITRAN on the loopback address."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.server.requests.append(self.path)
            self.send_response(self.server.reply[0])
            self.end_headers()
            self.wfile.write(self.server.reply[1].encode())

        def log_message(self, *arguments):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as running:
        running.requests = []
        monkeypatch.setenv("NTJAX_HITRAN_URL", f"http://127.0.0.1:{running.server_port}")
        monkeypatch.setenv("NTJAX_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=running.serve_forever, daemon=True).start()
        yield running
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
