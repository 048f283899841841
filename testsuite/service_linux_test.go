package testsuite

import (
	"context"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
)

// unitSetting returns the words that the systemd unit gives a setting.
func unitSetting(name string) []string {
	unit := must(os.ReadFile("../cmd/xbroker/xbroker.service"))
	var words []string
	for _, line := range regexp.MustCompile(`(?m)^`+name+`=(.*)`).FindAllSubmatch(unit, -1) {
		words = append(words, strings.Fields(string(line[1]))...)
	}
	return words
}

// service is a broker that is started as systemd starts the unit.
type service struct {
	*exec.Cmd
	notices *net.UnixConn
}

func (s *site) startService() service {
	s.equal(strings.Join(unitSetting("Type"), ""), "notify")
	// An abstract address is open to any user.
	address := &net.UnixAddr{Net: "unixgram", Name: "@" + s.dir[max(0, len(s.dir)-100):]}
	notices := must(net.ListenUnixgram(address.Net, address))
	context.AfterFunc(s.ctx, func() { _ = notices.Close() })

	home := filepath.Join(s.dir, "home")
	s.check(os.Mkdir(home, 0)) // as ProtectHome mounts it
	s.succeeds("cp \"$(command -v xbroker)\" . && chmod 777 . ..")
	cmd := s.command("bash", "-c", "ulimit -c 0; exec ./xbroker -port 0")
	cmd.Env = append(unitSetting("Environment"), "HOME="+home+"/xbroker", "NOTIFY_SOCKET="+address.Name)
	if os.Getuid() == 0 { // who may search any folder
		const nobody = 65534
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	}
	s.check(cmd.Start())
	return service{cmd, notices}
}

func (v service) notice() string {
	notice := make([]byte, 100)
	n, _ := v.notices.Read(notice)
	return string(notice[:n])
}

func TestTheServiceSaysWhenItIsReadyAndWhenItStops(t *testing.T) {
	s := newSite(t)
	v := s.startService()
	s.equal(v.notice(), "READY=1")
	s.check(v.Process.Signal(syscall.SIGTERM))
	s.check(v.Wait())
	s.equal(v.notice(), "STOPPING=1")
}

func TestTheUnitRestartsAfterACrashAndNotAfterABadSetting(t *testing.T) {
	s := newSite(t)
	final := unitSetting("RestartPreventExitStatus")
	v := s.startService()
	s.equal(v.notice(), "READY=1")
	s.check(v.Process.Signal(syscall.SIGABRT)) // on which Go ends as it does on a panic
	if err := v.Wait(); err == nil || slices.Contains(final, strconv.Itoa(v.ProcessState.ExitCode())) {
		t.Errorf("the crash ends with %v", v.ProcessState)
	}
	_, code := s.shell("xbroker -session.timeout soon")
	if !slices.Contains(final, strconv.Itoa(code)) {
		t.Errorf("a bad setting ends with %d", code)
	}
}
