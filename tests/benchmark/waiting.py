"""Watching other processes from a test."""

import os
import sys
import time

import psutil


def environment():
    return os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}


def pids(folder):
    return [int(path.name) for path in folder.iterdir()]


def gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def eventually(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)
