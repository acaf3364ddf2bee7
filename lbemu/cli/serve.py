from lbemu.cli import options as o


def serve(
    source: o.OneScenario,
    settings: o.Settings = None,
    json: o.Json = False,
    out: o.Out = None,
    force: o.Force = False,
    records: o.Records = None,
    seed: o.Seed = None,
    check: o.Check = False,
    host: o.Host = "127.0.0.1",
    port: o.Port = 8700,
    metrics_port: o.MetricsPort = None,
    processes: o.Processes = None,
    workers: o.Workers = None,
    dispatchers: o.Dispatchers = None,
    token_file: o.TokenFile = None,
    wait: o.Wait = 30.0,
) -> None:
    """Take jobs from outside clients, until stopped."""
    scenarios = o.load_scenarios([source], settings, seed)

    from lbemu.cli import console
    from lbemu.cli.output import Output
    from lbemu.engines.live import serve
    from lbemu.engines.live.options import LiveOptions

    options = LiveOptions(
        workers=o.split_addresses(workers),
        dispatchers=o.split_addresses(dispatchers),
        token=o.read_token(token_file, host),
        processes=processes,
        wait=wait,
        host=host,
        port=0 if dispatchers else port,
        metrics_port=metrics_port,
    )

    def announce(url: str) -> None:
        console.note(f"Serving POST {url}; stop with Ctrl-C for the result.")

    Output(json=json, out=out, force=force, check=check, record_format=records).run(
        scenarios, lambda scenario, progress, sink: serve.serve(scenario, options, announce, sink)
    )
