import collections
import pickle

import joblib
import numpy as np
import pytest
import scipy.sparse
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from support.mutations import mutated, result_within_caps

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
    ("left", 2): "a pair as a key",
    "tracks": collections.defaultdict(dict, {1: {"ids": np.arange(3)}}),
}
OPCODES = [
    b"",
    b"\xff" * 4,
    b"\xff\xff\xff\x7f",
    b"\0",
    b"9" * 12,
    *(bytes([code]) for code in b"()012RQNabeghjrstu}\x85\x86\x8e\x95\x96"),
]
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


@pytest.mark.parametrize(
    "writer", ["pickle0", "pickle2", "pickle5", "joblib-0", "joblib-3", "torch", "old-torch", "npy"]
)
def test_a_mutated_file_loads_or_is_refused_within_caps(writer, path):
    WRITERS[writer](CONTENT | {"tensor": torch.ones(3, 2).T, "sparse": scipy.sparse.csr_matrix(MATRIX)}, path)

    @given(mutated(path.read_bytes(), OPCODES))
    @settings(max_examples=25)
    def check(content):
        path.write_bytes(content)
        result_within_caps(lambda: safe_pickle.load(path, max_bytes=2**23))

    check()


@given(st.integers(0, 900))
def test_a_file_that_is_cut_short_is_refused(tmp_path_factory, length):
    whole, path = pickle.dumps(CONTENT, 3), tmp_path_factory.getbasetemp() / "short.pkl"
    path.write_bytes(whole[: length % len(whole)])
    with pytest.raises(InputError, match="damaged"):
        safe_pickle.load(path)


@pytest.mark.parametrize(
    "nested", [b")" + pickle.TUPLE1 * 3000, b")" + (pickle.DUP + pickle.TUPLE2) * 20], ids=["deep", "doubling"]
)
@pytest.mark.parametrize("use", [b"}%bNs", b"}(%bNu", b"(%bNd", b"\x8f(%b\x90", b"(%b\x91"])
def test_a_key_that_could_not_be_hashed_in_time_is_refused(nested, use, path):
    path.write_bytes(b"\x80\x04" + use % nested + pickle.STOP)
    with pytest.raises(InputError, match="damaged"):
        safe_pickle.load(path)


def test_other_files_do_not_look_pickled(tmp_path):
    np.savez(tmp_path / "motion.npz", fps=30)
    (tmp_path / "points.csv").write_text("x,y,z\n")
    assert not any(safe_pickle.looks_pickled(path) for path in tmp_path.iterdir())
