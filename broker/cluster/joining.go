package cluster

import (
	"errors"
	"os"
	"path/filepath"
	"runtime"

	"github.com/nats-io/nats-server/v2/server"
)

// joiningFile marks the folder of a node whose server has begun without the log. Such a node
// may have forgotten entries that it once confirmed, so it is not intact until it has caught up.
// The file outlasts a restart in the middle of that.
const joiningFile = "joining"

// markIfJoining must come before the embedded server starts. It reports whether the node is joining.
func (c Config) markIfJoining() (bool, error) {
	if !c.isEmbedded() {
		return false, nil
	}
	marker := filepath.Join(c.Dir, joiningFile)
	root := filepath.Join(c.Dir, server.JetStreamStoreDir)
	hasLog := exists(filepath.Join(root, server.DEFAULT_GLOBAL_ACCOUNT, "streams", c.logStream()))
	hasVotes := exists(filepath.Join(root, server.DEFAULT_SYSTEM_ACCOUNT))
	if hasLog && hasVotes {
		return exists(marker), nil
	}
	if err := os.WriteFile(marker, nil, 0o600); err != nil {
		return false, err
	}
	return true, syncFolder(c.Dir)
}

func (c Config) endJoining() error {
	err := os.Remove(filepath.Join(c.Dir, joiningFile))
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	return syncFolder(c.Dir)
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

func syncFolder(path string) error {
	if runtime.GOOS == "windows" { // which cannot sync a folder
		return nil
	}
	folder, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}
