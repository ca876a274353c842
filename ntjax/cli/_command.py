"""What all commands share: help in groups, with the most needed first; and a guard on files."""

from typing import Any

import click

_GROUPS = {
    "Most needed": "output lines pressure_atm plot signal etalon fsr near radius_cm temperature",
    "The gas and the beam": "mole_fraction path_length_cm pressure_range_atm well_mixed "
    "stray_light room_length room_mole_fraction room_temperature room_pressure conditions "
    "broadening bath centre_cm centre_uc_cm",
    "The line list": "molecule band strength_uc calibration cutoff lineshape wing",
    "The instrument": "resolution max_opd instrument",
    "The recording": "tuning direction background average sample_rate zero polarity "
    "detector_bandwidth",
    "Reading files": "columns axis axis_unit quantity encoding",
    "Tables": "t0 elower isotopologue covariance",
    "The method": "method bins t_range t_wall t_wall_uc t_ceiling prior draws seed precision gamma "
    "regularizer rule truncation",
    "Long runs": "overwrite chunk_size workers scheduler slurm slurm_gpu wait",
}
_GROUP_OF = {name: group for group, names in _GROUPS.items() for name in names.split()}
_FEWEST_GROUPED = 12


class Command(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        records = {p.name or "": r for p in self.get_params(ctx) if (r := p.get_help_record(ctx))}
        if len(records) < _FEWEST_GROUPED:
            return super().format_options(ctx, formatter)
        for group in (*_GROUPS, "Other"):
            if own := [r for name, r in records.items() if _GROUP_OF.get(name, "Other") == group]:
                with formatter.section(group):
                    formatter.write_dl(own)

    def invoke(self, ctx: click.Context) -> Any:
        """No file that an argument names is written over."""
        from ntjax._core.files import require_distinct

        given = dict(ctx.params)
        outputs = [given.pop(name, None) for name in ("output", "plot")]
        named = [n for v in given.values() for n in (v if isinstance(v, tuple) else [v])]
        for output in outputs:
            require_distinct(output, [name for name in named if isinstance(name, str)])
        return super().invoke(ctx)
