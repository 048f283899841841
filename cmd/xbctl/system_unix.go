//go:build unix

package main

import (
	"io/fs"
	"os"
	"os/exec"
	"syscall"

	"golang.org/x/term"
)

// keepOwner keeps a file readable for the broker when root edits it.
func keepOwner(fresh *os.File, old fs.FileInfo) error {
	owner := old.Sys().(*syscall.Stat_t)
	return fresh.Chown(int(owner.Uid), int(owner.Gid))
}

// groupSignal returns what signals a command and all that it starts. A command that may
// read the terminal must stay in the terminal's group, and is signalled alone.
func groupSignal(cmd *exec.Cmd) func(syscall.Signal) error {
	if term.IsTerminal(int(os.Stdin.Fd())) {
		return func(s syscall.Signal) error { return cmd.Process.Signal(s) }
	}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	return func(s syscall.Signal) error { return syscall.Kill(-cmd.Process.Pid, s) }
}
