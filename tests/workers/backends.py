"""A back end of joblib's as a user writes one."""

from concurrent.futures import ThreadPoolExecutor

from joblib.parallel import ParallelBackendBase


class FuturesBackend(ParallelBackendBase):
    """It returns futures, and waits for them when it ends unless it was aborted."""

    def __repr__(self):
        return "futures"

    def effective_n_jobs(self, n_jobs):
        return 2

    def start_call(self):
        self.executor, self.waits = ThreadPoolExecutor(2), True

    def submit(self, func, callback=None):
        return self.executor.submit(func)

    apply_async = submit  # its name before joblib 1.5

    def retrieve_result(self, out, timeout=None):
        return out.result(timeout)

    def abort_everything(self, ensure_ready=True):
        self.waits = False

    def terminate(self):
        self.executor.shutdown(wait=self.waits)
