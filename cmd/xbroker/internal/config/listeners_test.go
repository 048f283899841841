package config

import (
	"fmt"
	"strings"
	"testing"

	"github.com/xbroker/xbroker/protocol/socket"
)

// driver returns an entry of the plugin file. Its attributes are written NAME=VALUE.
func driver(id, create string, attributes ...string) string {
	class := "socket.SocketDriver"
	if strings.HasPrefix(strings.ToLower(id), "xmlrpc") {
		class = "xmlrpc.XmlRpcDriver"
	}
	entry := fmt.Sprintf("<plugin id='%s' create='%s' className='org.xmlBlaster.protocol.%s'>", id, create, class)
	for _, attribute := range attributes {
		name, value, _ := strings.Cut(attribute, "=")
		entry += fmt.Sprintf("<attribute id='%s'>%s</attribute>", name, value)
	}
	return entry + "</plugin>"
}

func pluginFile(entries string) map[string]string {
	return map[string]string{"xmlBlasterPlugins.xml": "<xmlBlaster>" + entries + "</xmlBlaster>"}
}

func describeListeners(s *Settings) string {
	var all []string
	for _, l := range s.enabledListeners() {
		text := fmt.Sprintf("%s %s:%d", l.Protocol, l.Host, l.Port)
		if l.AlsoLocal {
			text += " local"
		}
		if l.ssl {
			text += " TLS"
		}
		if compression, isSocket := l.Layer.(*socket.Compression); isSocket {
			text += " " + string(compression.Type)
		}
		all = append(all, strings.TrimSpace(text))
	}
	return strings.Join(all, ", ")
}

func TestWhichListenersAreOpened(t *testing.T) {
	const http, socket = "xmlrpc 127.0.0.1:8080 local", "socket 127.0.0.1:7607 local"
	secure := driver("socket_SSL", "true", "SSL=true", "keyStore=k", "port=7609", "compress/type=zlib:stream")
	for name, c := range map[string]struct{ args, entries, want string }{
		"by default":   {want: http + ", " + socket},
		"switched off": {entries: driver("SOCKET", "false"), want: http},
		"on again": {
			args:    "-plugin/socket/create true",
			entries: driver("SOCKET", "false", "port=1"),
			want:    http + ", socket 127.0.0.1:1 local",
		},
		"on for this node": {
			entries: driver("SOCKET", "false") + "<node id='xbroker'>" + driver("SOCKET", "") + "</node>",
			want:    http + ", " + socket,
		},
		"a further one": {
			entries: driver("SOCKET", "true") + secure,
			want:    http + ", " + socket + ", socket 127.0.0.1:7609 local TLS zlib:stream",
		},
		"only with TLS": {entries: secure, want: http + ", socket 127.0.0.1:7609 local TLS zlib:stream"},
		"a further one off": {
			args:    "-plugin/socket_z/SSL true",
			entries: driver("socket_z", "false", "port=7606"),
			want:    http + ", " + socket,
		},
		"by its property": {
			args:    "-plugin/socket_z/create true -plugin/socket_z/port 5",
			entries: driver("socket_z", "false", "port=7606"),
			want:    http + ", socket 127.0.0.1:5 local",
		},
		"another for HTTP": {entries: driver("xmlrpc_2", "true", "port=81"), want: socket + ", xmlrpc 127.0.0.1:81 local"},
		"XML scripts": {
			entries: driver("script", "true", "parserClass=a.XmlScriptParser", "port=7601"),
			want:    http + ", " + socket,
		},
		"a host of its own": {
			args: "-bootstrapHostname site -plugin/socket/hostname [::1]",
			want: "xmlrpc site:8080 local, socket ::1:7607",
		},
		"an empty host": {args: "-hostname=", want: http + ", " + socket},
		"not in the file": {
			args:    "-bootstrapHostname site",
			entries: driver("SOCKET", "true"),
			want:    http + ", socket site:7607 local",
		},
	} {
		s, _, _, err := load(t, c.args, "", pluginFile(c.entries))
		if err != nil {
			t.Errorf("%s: %v", name, err)
			continue
		}
		if got := describeListeners(s); got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}

func TestWhatIsSaidOfListeners(t *testing.T) {
	for _, c := range []struct{ args, entries, want string }{
		{
			entries: driver("SOCKET", "true") + driver("second", "true"),
			want:    "plugin/socket/port and plugin/second/port are both 7607",
		},
		{entries: driver("SOCKET", "flase"), want: "must be true or false"},
		{entries: driver("SOCKET", "true", "ssl=true"), want: "did you mean plugin/socket/SSL?"},
		{entries: driver("script", "true", "parserClass=a.XmlScriptParser"), want: "the listener script is not opened"},
		{args: "-plugin/socket/hostname localhost:7607", want: "without a port"},
		{args: "-keyStore broker.pem", want: "plugin/socket/SSL is false, so the listener is not encrypted"},
	} {
		_, notes, _, err := load(t, c.args, "", pluginFile(c.entries))
		if said := fmt.Sprint(notes, err); !strings.Contains(said, c.want) {
			t.Errorf("%s%s: got %s, want %s", c.args, c.entries, said, c.want)
		}
	}
}

func TestAPluginFileInTheHomeFolderIsPointedOut(t *testing.T) {
	_, notes, _, err := load(t, "", "HOME=home", map[string]string{"home/xmlBlasterPlugins.xml": "<xmlBlaster/>"})
	if err != nil || !strings.Contains(notes, "is not read unless pluginsFile names it") {
		t.Errorf("got %s, %v", notes, err)
	}
}

func TestSlipsAndClashesInTheEntriesOfListeners(t *testing.T) {
	standard := driver("SOCKET", "true")
	for _, c := range []struct{ args, entries, want string }{
		{entries: "<plugin id='SOCKET' creat='false'/>", want: "did you mean create?"},
		{entries: "<plugin id='SOCKET'><attributes id='SSL'>true</attributes></plugin>", want: "<attribute>?"},
		{entries: "<plugin id='SOCKET'><attribute name='SSL'>true</attribute></plugin>", want: "needs an id"},
		{entries: standard + driver("udp", "true"), want: "so the listener udp is not opened}] <nil>"},
		{entries: standard + driver("safe", "true", "SSL=true", "keyStore=k"), want: "give each its own"},
		{args: "-port 7700 -plugin/xmlrpc/port 1", entries: standard + driver("z", "true", "port=2"), want: "[] <nil>"},
	} {
		files := map[string]string{"xmlBlasterPlugins.xml": "<xmlBlaster>" + c.entries + "</xmlBlaster>"}
		_, notes, _, err := load(t, c.args, "", files)
		if said := fmt.Sprintf("%s %v", notes, err); !strings.Contains(said, c.want) {
			t.Errorf("%s%s: got %s, want %s", c.args, c.entries, said, c.want)
		}
	}
}
