package config

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

const withPasswords = "-" + PasswordFileKey + " users"

func TestASlipThatWouldWidenAccessStopsTheStart(t *testing.T) {
	const reader = "auth.permissions.reader = read_topic\n"
	for _, c := range []struct{ args, environ, file, want string }{
		{
			file: reader + "auth.roles.ida = reader # not admin",
			want: `auth.roles.ida in xmlBlaster.properties, line 2 is "reader # not admin", which holds a remark`,
		},
		{file: reader + "auth.roles.ida = reader# not admin", want: "holds a remark"},
		{file: reader + "auth.roles.ida = reader, \\\n  # admin", want: "holds a remark"},
		{file: reader + "auth.roles.ida = reader ; was writer, admin", want: "holds a remark"},
		{file: reader + "auth.roles.ida = reader (not admin)", want: "may be one role or several"},
		{file: reader + `auth.roles.ida = "night shift" admin`, want: "must enclose one whole role"},
		{file: "auth.anonymous.roles = guest // not admin", want: "holds a remark"},
		{file: "web.allowOrigins = https://shop.example # never *", want: "holds a remark"},
		{file: "persistence.file = orders.db # the store", want: "holds a remark"},
		{file: "auth.permissions.reader = read_topic:", want: "lacks its path"},
		{file: "auth.permissions.reader = raed_topic", want: "did you mean read_topic?"},
		{args: withPasswords, file: reader + "auth.roles.ida = raeder", want: "did you mean reader?"},
		{args: withPasswords, file: reader + "auth.roles.ida = Reader", want: "did you mean reader?"},
		{
			args: withPasswords,
			file: "auth.permissions.raeder = read_topic\nauth.roles.ida = reader",
			want: "did you mean raeder?",
		},
		{file: "auth.role.ida = reader", want: "did you mean auth.roles.ida?"},
		{file: "Auth.Permissions.reader = read_topic", want: "did you mean auth.permissions.reader?"},
		{file: "auth.users = ida", want: "auth.users in xmlBlaster.properties, line 1 is not a property"},
		{environ: "XBROKER_AUTH_ROLE_IDA=reader", want: "XBROKER_AUTH_ROLE_IDA in the environment is not a property"},
		{args: "--password-file users", want: "did you mean " + PasswordFileKey + "?"},
		{args: "--password-file users", file: PasswordFileKey + "=NONE", want: "did you mean " + PasswordFileKey + "?"},
		{args: "-Security.Server.Plugin.htpasswd.secretFile users", want: "did you mean " + PasswordFileKey + "?"},
		{file: "secretfile = users", want: "did you mean " + PasswordFileKey + "?"},
		{environ: "XBROKER_PASSWORD_FILE=users", want: "did you mean " + PasswordFileKey + "?"},
		{args: "--config site.properties", want: "did you mean propertyFile?"},
		{args: "--property-file site.properties", want: "did you mean propertyFile?"},
		{args: "--propertyFile=", want: "names no file"},
		{file: "propertyFile = more.properties", want: "cannot name another"},
		{args: "-cluster.node.id heron", file: "auth.roles.ida[Heron] = reader", want: "did you mean heron?"},
		{args: withPasswords, file: reader + "auth.roles.ida = reader;writer", want: "did you mean reader?"},
		{file: "htpasswd.secretfile = users", want: "did you mean " + PasswordFileKey + "?"},
		{file: "roles.ida = reader", want: "did you mean auth.roles.ida?"},
		{file: "plugin/socket/ssl.enabled = true", want: "did you mean SSL?"},
		{file: "plugin/socket/enabled = false", want: "did you mean create?"},
		{args: "--tls true", want: "did you mean SSL?"},
		{args: "-plugin/socket/ssl true", want: "did you mean plugin/socket/SSL?"},
		{args: "-needClientAuht true", want: "did you mean needClientAuth?"},
		{args: "-persistance.file orders.db", want: "did you mean persistence.file?"},
		{args: "--require-login true", want: "require-login in the flags is not a property"},
	} {
		_, _, _, err := load(t, c.args, c.environ, map[string]string{standardFile: c.file})
		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s%s%s: got %v, want %s", c.args, c.environ, c.file, err, c.want)
		}
	}
}

func TestKeysOfOtherProgramsDoNotStopTheStart(t *testing.T) {
	const file = "Security.Server.Plugin[htpasswd][1.0]=org.example.Manager\n" +
		"Security.Client.DefaultPlugin=htpasswd,1.0\n" +
		"sql=select 1 # all\npasswd=secret\ndispatch/connection/plugin/socket/SSL=true\ncluster=true\n"
	const environ = "XBROKER_PASSWORD=x XBROKER_TRUST_STORE=x XBROKER_PORT=x"
	_, notes, _, err := load(t, "", environ, map[string]string{standardFile: file})
	if err != nil || !strings.HasPrefix(notes, "[{false xmlBlaster.properties has 6 keys") {
		t.Errorf("got %s, %v", notes, err)
	}
}

func TestListsOfRoles(t *testing.T) {
	const defined = "auth.permissions.reader = read_topic\nauth.permissions.night\\ shift = update_topic\n" +
		"auth.permissions.readers =\n"
	for written, want := range map[string]string{
		`reader,admin`:           `["reader" "admin"]`,
		`reader admin`:           `["reader" "admin"]`,
		`"reader, admin"`:        `["reader" "admin"]`,
		`'reader'`:               `["reader"]`,
		`"reader admin"`:         `["reader admin"]`,
		`"trading desk", reader`: `["trading desk" "reader"]`,
		`trading desk`:           `["trading desk"]`,
		`night shift, readers`:   `["night shift" "readers"]`,
		`"desk # 4"`:             `["desk # 4"]`,
	} {
		s, _, _, err := load(t, withPasswords, "", map[string]string{standardFile: defined + "auth.roles.ida = " + written})
		if err != nil {
			t.Errorf("%s: %v", written, err)
			continue
		}
		if got := fmt.Sprintf("%q", s.Broker.Auth.Roles["ida"]); got != want {
			t.Errorf("%s: got %s, want %s", written, got, want)
		}
	}
}

func TestQuotesAroundAValueAreNoPartOfItUnlessItIsASecretOrAnExistingFile(t *testing.T) {
	const file = `session.timeout = "30s"
		persistence.file = "my store # 2.db"
		cluster.dir = "kept"
		plugin/socket/keyStorePassword = "a # b"
		web.allowOrigins = "https://a.example", 'https://b.example'`
	s, _, _, err := load(t, "", "", map[string]string{standardFile: file, `"kept"/log`: ""})
	if err != nil {
		t.Fatal(err)
	}
	got := fmt.Sprintf("%v|%v|%v|%v|%v", s.Broker.Reader.DefaultConnect.Timeout, s.Broker.StoreFile, s.Cluster.Dir,
		s.listeners[1].keyStorePassword, s.Web.AllowOrigins)
	if want := `30s|my store # 2.db|"kept"|"a # b"|[https://a.example https://b.example]`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestAKeyMayBeContinuedAndARemarkMayNot(t *testing.T) {
	const file = "# from C:\\\nsession.\\\n   maxSessions = 7\ndir = C:\\\\\nsession.timeout \\\n = 1\\\n\tm\n"
	s, _, _, err := load(t, "", "", map[string]string{standardFile: file})
	if err != nil {
		t.Fatal(err)
	}
	if login := s.Broker.Reader.DefaultConnect; login.MaxSessions != 7 || login.Timeout != time.Minute {
		t.Errorf("got %+v", login)
	}
}

func TestWhatCannotBeToldFromIntentIsOnlyWarnedOf(t *testing.T) {
	for file, want := range map[string]string{
		"cluster.node.id = heron\nauth.roles.ida[herron] = admin":     "did you mean heron?",
		"cluster.node.id = node1\nauth.roles.ida[node2] = admin":      "[]",
		"auth.permissions.team1 = read_topic\nauth.roles.ida = team2": "neither grants nor restricts",
		"plugin/socket_z/SSL = true":                                  "the plugin file has no listener socket_z",
	} {
		_, notes, _, err := load(t, withPasswords, "", map[string]string{standardFile: file})
		if err != nil || !strings.Contains(notes, want) {
			t.Errorf("%s: got %s, %v", file, notes, err)
		}
	}
}
