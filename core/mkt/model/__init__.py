"""`Market`, which rules write to; `BuiltModel`, which everything after reads; and the export to linopy."""
