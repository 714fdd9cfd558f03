"""Injections, and the files that the field keeps them in."""

import csv
from dataclasses import asdict

import numpy as np

from chirpsieve.injections.source import Injection
from chirpsieve.stream.chunk import NS
from chirpsieve.stream.gpstime import format_gps
from tests.helpers.strain import T0


def injection(time_s, distance, **changes):
    values = {"mass1": 31.0, "mass2": 28.0, "ra": 1.0 + time_s % 5, "dec": 0.75, "inclination": 0.5}
    values |= {"polarization": 0.25, "coa_phase": 2.0, "approximant": "IMRPhenomD"}
    return Injection(T0 + round(time_s * NS), distance=distance, **values | changes)


SOURCES = [injection(40.25, 600.0, spin1z=0.25), injection(26.5, 9000.0, mass1=12.0)]


def columns(sources):
    rows = [asdict(each) for each in sources]
    names = [name for name in rows[0] if any(row[name] not in (0, -1, "") for row in rows)]
    return {name: [row[name] for row in rows] for name in names}


def write_csv(folder, sources):
    table = columns(sources)
    table["tc"] = map(format_gps, table.pop("tc_ns"))
    with (folder / "injections.csv").open("w") as file:
        csv.writer(file).writerows([table, *zip(*table.values(), strict=True)])
    return folder / "injections.csv"


def write_pycbc(folder, sources):
    from pycbc.inject import InjectionSet
    from pycbc.io import FieldArray

    table, path = columns(sources), folder / "injections.hdf"
    static = {name: table.pop(name)[0] for name in ("approximant", "f_lower")}
    table["tc"] = [tc_ns / NS for tc_ns in table.pop("tc_ns")]
    samples = FieldArray.from_kwargs(**{name: np.array(own) for name, own in table.items()})
    InjectionSet.write(str(path), samples, static_args=static, injtype="cbc")
    return path


def write_xml(folder, sources):
    from igwn_ligolw import ligolw, lsctables, utils

    document, path = ligolw.Document(), folder / "injections.xml.gz"
    table = document.appendChild(ligolw.LIGO_LW()).appendChild(lsctables.SimInspiralTable.new())
    blank = {n.split(":")[-1]: "" if t == "lstring" else 0 for n, t in table.validcolumns.items()}
    for each in sources:
        row = blank | {name: value for name, value in asdict(each).items() if name in blank}
        row["geocent_end_time"], row["geocent_end_time_ns"] = divmod(each.tc_ns, NS)
        row |= {"longitude": each.ra, "latitude": each.dec, "waveform": each.approximant}
        table.append(table.RowType(**row | {"amp_order": -1}))
    utils.write_filename(document, str(path))
    return path
