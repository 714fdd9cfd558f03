"""Every parser of our own, with sound inputs to mutate. It may only return, or raise InputError."""

import io
import tempfile
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np

from chirpsieve import Candidate, Event, InputError, Thresholds, read_bank
from chirpsieve.config import load_config
from chirpsieve.injections.files import read_injections
from chirpsieve.messaging import wire
from chirpsieve.messaging.client import BAD_MESSAGE
from chirpsieve.messaging.cursor import read_cursor
from chirpsieve.messaging.sequencer import Sequencer
from chirpsieve.network.background import Background
from chirpsieve.network.loudest import record_type
from chirpsieve.records.warnings import parse_provisional
from chirpsieve.sinks.console import VETTED_LAYOUT
from chirpsieve.sources.listing import expand
from chirpsieve.sources.segments import read_segments
from chirpsieve.sources.selection import Selection, parse_masks
from chirpsieve.sources.spectrum import read_spectra
from chirpsieve.sources.text import open_text
from chirpsieve.storage.backgroundfile import read_background, save_background
from chirpsieve.stream.assembler import Assembler
from chirpsieve.stream.chunk import Chunk
from chirpsieve.tuning.campaign import read_exclusions
from chirpsieve.vetoes.thresholds import packaged_path
from chirpsieve.vetting.banks import TriggerBank
from chirpsieve.vetting.output import joined
from chirpsieve.vetting.rows import TriggerRows
from chirpsieve.vetting.tables import read_table
from chirpsieve.vetting.verdicts import unjudged
from tests.compatibility.release import FIRST, LATEST


def messages(path):
    """As the daemon takes strain and requests, and as a subscriber takes the daemon's messages."""
    body = path.read_bytes()
    with suppress(InputError):
        if isinstance(chunk := wire.decode_strain([b"strain.H1", body]), Chunk):
            assembler = Assembler("H1", Counter())
            list(assembler.push(chunk)), list(assembler.flush())
    with suppress(InputError):
        wire.decode_flat([b"history", body], ("v", "since", "limit"))
    content = wire.decode_nested([b"any", body])[1]
    for take in (
        lambda sequencer: sequencer.add_event(Event.from_dict(content)),
        lambda sequencer: sequencer.add_event(Candidate.from_dict(content)),
        lambda sequencer: sequencer.add_event(parse_provisional(content)),
        lambda sequencer: sequencer.add_page(content, 0, 1),
    ):
        with suppress(*BAD_MESSAGE):
            take(Sequencer(0, None, id))


def strain_table(path):
    files = open_text(path, Selection("H1"))
    return [list(file.read(file.start_ns, file.end_ns, Counter())) for file in files]


def triggers(path):
    rows = TriggerRows(read_table(path), _BANK, "H1")
    records = [unjudged(rows[row], "") for row in range(len(rows))]
    return joined(rows.table, records), list(map(VETTED_LAYOUT.row, records))


def _npy(array):
    np.save(stream := io.BytesIO(), array)
    return stream.getvalue()


def _background():
    tables = {"seconds.H1.H1": np.ones(1), "loudest.H1.H1": np.ones(2, record_type(1))}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "background.npz")
        save_background(path, Background({"stride": 1}, (tables, {}), {"H1": [(0, 10**9)]}))
        return path.read_bytes()


def _bodies(name):
    """Return one released message of each topic."""
    return list(dict(LATEST.frames(name)).values())


_BANK = TriggerBank("bbh")
_TIMES = 1e9 + np.arange(6) / 512
_STRAIN = wire.encode_strain(Chunk("H1", 10**18, 512, np.ones(4), injection=True))[1]
_XML = (
    b'<?xml version="1.0"?><LIGO_LW><Table Name="sngl_inspiral:table">'
    b'<Column Name="mass1" Type="real_4"/><Column Name="mass2" Type="real_4"/>'
    b'<Column Name="event_id" Type="ilwd:char"/><Column Name="spin1x" Type="real_4"/>'
    b'<Stream Name="sngl_inspiral:table" Delimiter="," Type="Local">10,8,"a:b:0",0.1'
    b"</Stream></Table></LIGO_LW>"
)
PARSERS = {
    "messages": (messages, [_STRAIN, *_bodies("daemon.msgpack")]),
    "bank": (
        read_bank,
        [
            b"Title\nm1,m2,s1z,f_lower,approximant,lambda1\n10.5,8,-0.5,25,TaylorF2,3\n# x\n",
            "mass1;mass2\r\n1,5;2\r\n".encode("utf-16"),
            _XML,
        ],
    ),
    "strain": (
        strain_table,
        [
            b"# for H1\n# 512 samples per second\n# starting GPS 10 duration 0.004\n1e-21\n2e-21\n",
            ("t,h\n" + "".join(f"{t:.6f},1e-21\n" for t in _TIMES)).encode(),
            b"# H1:X\n# Epoch is 10 seconds, 5 nanoseconds\n0.0\t1e-21\n1.953125e-03\t2e-21\n",
            ("t H1 L1\n" + "".join(f"{t - _TIMES[3]:.6f} 1e-21 0\n" for t in _TIMES)).encode(),
            _npy(np.column_stack([_TIMES, np.ones(6)])),
        ],
    ),
    "noise_curve": (read_spectra, [b"f\tasd\n10\t1.5e-21\n100.5\t4.5e-24\n1000\t2.5e-23\n"]),
    "exclusions": (
        read_exclusions,
        [b"gps,kind\n1239198206.7,\n2015-09-14T09:50:45+02:00,signal\n"],
    ),
    "segments": (read_segments, [b"# a\nH1 10 12.5\n0 20 30 10\n2015-09-14T09:50:45,1200000000\n"]),
    "injections": (read_injections, [b"tc,m1,m2,distance,ra,dec,s1z\n10.5,30,25,900,1,0.5,0\n"]),
    "triggers": (
        triggers,
        [
            b"ifo,gps,m1,m2,s1z,snr,f_low,approximant\nH1,1000000010.5,30,25,0.1,8,25,TaylorF2\n",
            b"IFO;end_time;end_time_ns;template_id\nL1;10;500;0\nL1;2015-09-14T09:50:45;0;1\n",
            b"ifo gps_ns template_hash\nH1 1000000010500000000 -7\n",
            _XML.replace(b'"spin1x"', b'"end_time"'),
        ],
    ),
    "configuration": (load_config, [(FIRST.files / "full.config.toml").read_bytes()]),
    "thresholds": (Thresholds.load, [packaged_path("paper").read_bytes()]),
    "cache": (lambda path: list(expand(path)), [b"H H1_X 10 1 file://localhost/a%20b.gwf\n"]),
    "background": (read_background, [_background()]),
    "state_masks": (lambda path: parse_masks(path.read_text("latin-1")), [b"3,K1:0b1010,v1=0x403"]),
    "cursor": (read_cursor, [(FIRST.files / "alerts.cursor").read_bytes()]),
}


def parse(name, path, content):
    """Return whether the content was taken."""
    path.write_bytes(content)
    try:
        PARSERS[name][0](path)
    except InputError:
        return False
    return True
