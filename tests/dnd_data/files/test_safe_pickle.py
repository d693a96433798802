import collections
import contextlib
import pickle

import joblib
import numpy as np
import pytest
import scipy.sparse
import torch
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from dnd_data.errors import InputError
from dnd_data.files import safe_pickle

MATRIX = np.arange(12.0).reshape(3, 4)
CONTENT = {
    "twice": [MATRIX, MATRIX],
    "fortran": np.asfortranarray(MATRIX),
    "permuted": np.arange(24).reshape(2, 3, 4).transpose(1, 0, 2),
    "big_endian": MATRIX.astype(">f4"),
    "names": np.array(["a", "é"]),
    "objects": np.array([None, "b", 3], dtype=object),
    "empty": np.zeros((0, 3)),
    np.int64(3): (np.float32(1.5), None, True, b"\xff", "text"),
    "tracks": collections.defaultdict(dict, {1: {"ids": np.arange(3)}}),
}
WRITERS = {
    **{f"pickle{n}": lambda data, path, n=n: path.write_bytes(pickle.dumps(data, n)) for n in range(6)},
    **{
        f"joblib-{method}": lambda data, path, method=method: joblib.dump(data, path, compress=method)
        for method in (0, 3, "gzip", "bz2", "xz", "lzma")
    },
    "torch": torch.save,
    "old-torch": lambda data, path: torch.save(data, path, _use_new_zipfile_serialization=False),
    "npy": lambda data, path: np.save(path, data),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data.npy"


@pytest.mark.parametrize("writer", WRITERS)
def test_every_container_gives_what_was_saved(writer, path):
    WRITERS[writer](CONTENT, path)
    np.testing.assert_equal(safe_pickle.load(path), CONTENT)
    assert safe_pickle.looks_pickled(path)


@pytest.mark.parametrize("writer", ["pickle4", "joblib-3", "torch", "old-torch", "npy"])
def test_tensors_become_arrays(writer, path):
    base = torch.arange(24.0).reshape(4, 6)
    tensors = {
        "view": base[1:, ::2].T,
        "expanded": base[0].expand(50, 6),
        "parameter": torch.nn.Parameter(base),
        "bfloat": base.bfloat16(),
        "count": torch.tensor(7),
        **torch.nn.BatchNorm1d(2).state_dict(),
    }
    WRITERS[writer](collections.OrderedDict(tensors), path)
    np.testing.assert_equal(safe_pickle.load(path), {k: v.detach().double().numpy() for k, v in tensors.items()})


@pytest.mark.parametrize("kind", [scipy.sparse.csc_matrix, scipy.sparse.csr_matrix])
@pytest.mark.parametrize("protocol", [0, 2])
def test_sparse_matrices_become_dense(kind, protocol, path):
    dense = MATRIX * [1, 0, 1, 1]
    path.write_bytes(pickle.dumps(kind(dense), protocol))
    np.testing.assert_array_equal(safe_pickle.load(path), dense)


@given(arrays.arrays(arrays.integer_dtypes() | arrays.floating_dtypes(), arrays.array_shapes(min_dims=0, min_side=0)))
def test_any_numeric_array_survives(tmp_path_factory, array):
    path = tmp_path_factory.getbasetemp() / "array.pkl"
    joblib.dump([array], path, compress=1)
    np.testing.assert_array_equal(safe_pickle.load(path)[0], array)


@pytest.mark.parametrize("writer", WRITERS)
def test_a_call_in_the_file_is_refused_and_not_made(writer, path, tmp_path):
    class Call:
        def __reduce__(self):
            return open, (str(tmp_path / "made"), "w")

    WRITERS[writer]({"pose": Call()}, path)
    with pytest.raises(InputError, match=r"would run .*open"):
        safe_pickle.load(path)
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize("writer", ["pickle4", "joblib-3", "joblib-xz", "torch"])
def test_the_size_limit_holds_for_the_unpacked_content(writer, path):
    WRITERS[writer](np.zeros(300_000), path)
    with pytest.raises(InputError, match="limit of 1 MiB"):
        safe_pickle.load(path, max_bytes=1024**2)


@given(st.integers(0, 900), st.binary(max_size=3))
def test_a_damaged_file_loads_or_gets_a_message(tmp_path_factory, position, noise):
    whole = pickle.dumps(CONTENT, 3)
    path = tmp_path_factory.getbasetemp() / "damaged.pkl"
    path.write_bytes(whole[:position] + noise + whole[position + 1 :])
    with contextlib.suppress(InputError):
        safe_pickle.load(path, max_bytes=1024**2)
    path.write_bytes(whole[: position % len(whole)])
    with pytest.raises(InputError, match="damaged"):
        safe_pickle.load(path)


def test_other_files_do_not_look_pickled(tmp_path):
    np.savez(tmp_path / "motion.npz", fps=30)
    (tmp_path / "points.csv").write_text("x,y,z\n")
    assert not any(safe_pickle.looks_pickled(path) for path in tmp_path.iterdir())
