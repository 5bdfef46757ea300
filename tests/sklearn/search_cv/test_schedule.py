from unittest import mock

from sso_tune._evaluate.schedule import Schedule
from sso_tune._storage.study import StoredStudy
from tests.sklearn.models import X, Y, search


def test_a_batch_is_taken_with_one_read_of_the_study(db):
    n_reads, take_batch, trials = [], Schedule.take_batch, StoredStudy.trials

    def counted(*arguments):
        with mock.patch.object(StoredStudy, "trials", autospec=True, side_effect=trials) as read:
            batch = take_batch(*arguments)
        n_reads.append(read.call_count)
        return batch

    with mock.patch.object(Schedule, "take_batch", counted):
        search(n_iter=12, storage=db).fit(X, Y)
    assert max(n_reads) == 1
