import pickle

import numpy as np
import pytest

from sklearn_graphopt.model_selection import LabeledKFold

Y = np.repeat([0, -1, 1, 2], [12, 20, 6, 6])


@pytest.mark.parametrize("shuffle", [False, True])
@pytest.mark.parametrize("groups", [None, np.arange(44) // 2])
def test_folds_partition_the_labelled_rows_evenly_and_keep_groups_whole(groups, shuffle):
    folds = list(LabeledKFold(3, shuffle=shuffle, random_state=0).split(Y, Y, groups))
    assert sorted(np.concatenate([test for _, test in folds])) == np.flatnonzero(Y >= 0).tolist()
    for train, test in folds:
        assert sorted([*train, *test]) == list(range(44))
        assert np.bincount(Y[test]).tolist() == [4, 2, 2]
        assert groups is None or not set(groups[train]) & set(groups[test])


def test_only_a_shuffle_makes_the_folds_depend_on_the_seed():
    def first_fold(shuffle, seed):
        _, test = next(LabeledKFold(3, shuffle=shuffle, random_state=seed).split(Y, Y))
        return test.tolist()

    assert first_fold(False, 0) == first_fold(False, 1)
    assert first_fold(True, 0) == first_fold(True, 0) != first_fold(True, 1)


@pytest.mark.parametrize("dtype", [str, object])
def test_minus_one_among_strings_is_unlabelled(dtype):
    y = Y.astype(str).astype(dtype)
    assert sum(len(test) for _, test in LabeledKFold(3).split(y, y)) == 24


def test_too_few_groups_are_refused():
    with pytest.raises(ValueError, match="only 3 labelled groups"):
        list(LabeledKFold(4).split(Y, Y, groups=Y))


def test_a_splitter_that_was_pickled_by_its_class_loads_and_pickles_by_a_public_path():
    stored = b"csklearn_graphopt.model_selection\nLabeledKFold\n)\x81}Vn_splits\nI3\nsb."
    assert pickle.loads(stored).get_n_splits() == 3
    assert b"_labeled" not in pickle.dumps(LabeledKFold(4))
    assert pickle.loads(pickle.dumps(LabeledKFold(4))).n_splits == 4
