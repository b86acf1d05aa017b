"""A local page in headless Chromium, for the report's tests and the pictures in the docs."""

import os
import shutil
import subprocess
import tempfile

BROWSER = shutil.which("chromium") or shutil.which("google-chrome")
_DISABLED = ("gpu", "quic", "sync", "background-networking", "component-update")


def browse(page, *actions):
    """What Chromium prints. The page may look into another file that it holds in a frame."""
    flags = ["--headless", "--no-first-run", "--allow-file-access-from-files"]
    flags += [f"--disable-{what}" for what in _DISABLED]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        command = [BROWSER, *flags, f"--user-data-dir={profile}", *actions, page.as_uri()]
        return subprocess.run(command, capture_output=True, check=True, timeout=180).stdout.decode()
