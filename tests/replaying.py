"""Usage: replaying.py FOLDER CALLS

Repeats recorded calls with the extension in FOLDER. Prints its variants, and then a checksum of all
that each call returns or writes. Needs only what Debian's minimal Python has.
"""

import pickle
import sys
import zlib


def replay(native, calls):
    spellers = {}

    def revived(value):
        if isinstance(value, list):
            return spellers[value[0]]
        return tuple(map(revived, value)) if isinstance(value, tuple) else value

    for number, (name, arguments) in enumerate(calls):
        try:
            result = getattr(native, name)(*revived(arguments))
        except native.KernelError as error:
            result = str(error)
        if name == "spell_start":
            spellers[number], result = result, None
        print(number, name, checksum((result, arguments)))


def checksum(value, so_far=0):
    if not isinstance(value, tuple | list):
        data = value if isinstance(value, bytes | bytearray) else repr(value).encode()
        return zlib.crc32(data, so_far)
    for part in value:
        so_far = checksum(part, so_far)
    return so_far


if __name__ == "__main__":
    sys.path.insert(0, sys.argv[1])
    import _native

    print(*_native.variants())
    with open(sys.argv[2], "rb") as file:
        replay(_native, pickle.load(file))
