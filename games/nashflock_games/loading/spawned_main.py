"""What the workers of a game's `spawn` or `forkserver` pool run in place of a script. See `stand_in_for_main`."""

import os as _os

from nashflock_games.loading import importing as _importing

if __name__ == "__mp_main__" and (_source := _os.environ.get(_importing.MAIN_VARIABLE)):
    if _source.endswith(".pickle"):
        from nashflock_games.loading.snapshot import restore_in_pool as _restore

        _restore(_source, globals())
    else:
        _importing.run_until_solve(_source, globals())
