package testsuite

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/security"
	"github.com/chromedp/chromedp"

	"github.com/xbroker/xbroker/client"
	"github.com/xbroker/xbroker/testsuite/internal/process"
)

// nginxAddress is where the manual's nginx calls from. A test that calls it from there stands for a second proxy.
const nginxAddress = "127.0.0.9"

// nginx runs the configuration of the manual in front of a broker.
type nginx struct {
	*site
	web, socket string
	secure      *tls.Config
}

func needNginx(t *testing.T) {
	need(t, "nginx", "/usr/sbin/nginx")
	_, err := os.Stat("/usr/lib/nginx/modules/ngx_stream_module.so")
	if err != nil {
		need(t, "libnginx-mod-stream") // which is no program, but names what is missing
	}
}

// proxyExample returns the first block of a language on the manual's page.
func proxyExample(language string) string {
	for _, block := range codeBlock.FindAllStringSubmatch(string(must(os.ReadFile("../requirements/proxy.md"))), -1) {
		if block[2] == language {
			return block[3]
		}
	}
	panic("the page has no block of " + language)
}

func flagsBehindNginx(more ...string) []string {
	return append(strings.Fields(proxyExample("sh"))[1:], more...)
}

// nginxFiles keeps nginx in its folder.
const nginxFiles = `http { access_log off; client_body_temp_path temp; proxy_temp_path temp;
	fastcgi_temp_path temp; scgi_temp_path temp; uwsgi_temp_path temp;`

// startNginx takes changes to the configuration as pairs of old and new text.
func (s *site) startNginx(b *process.Broker, changes ...string) *nginx {
	own := *s
	own.dir = s.TempDir()
	n := &nginx{site: &own, web: fixedAddress(), socket: fixedAddress()}
	n.writeIdentity("proxy")
	n.secure = trusting(filepath.Join(n.dir, "proxy.pem"))
	changes = append(changes, "http {", nginxFiles, "listen 8443", "listen "+n.web, "listen 7608", "listen "+n.socket,
		"127.0.0.1:8080", b.HTTP.Host, "127.0.0.1:7607", b.Socket.Host)
	n.write("nginx.conf", strings.NewReplacer(changes...).Replace(proxyExample("nginx")))
	said := n.background(n.command(need(s, "nginx", "/usr/sbin/nginx"), "-p", n.dir, "-c", "nginx.conf", "-e", "stderr",
		"-g", "daemon off; master_process off; pid nginx.pid;"))
	n.eventually("nginx listens", func() bool {
		if len(said) > 0 {
			n.Fatal(<-said)
		}
		_, err := os.Stat(filepath.Join(n.dir, "nginx.pid"))
		return err == nil
	})
	return n
}

func trusting(file string) *tls.Config {
	secure := &tls.Config{RootCAs: x509.NewCertPool()}
	secure.RootCAs.AppendCertsFromPEM(must(os.ReadFile(file)))
	return secure
}

// machine is an HTTP client with an address of its own.
type machine struct {
	*nginx
	client *http.Client
	header http.Header
}

func (n *nginx) machine(address string, header http.Header) machine {
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(address)}}
	transport := &http.Transport{DialContext: dialer.DialContext, TLSClientConfig: n.secure}
	n.Cleanup(transport.CloseIdleConnections)
	return machine{n, &http.Client{Transport: transport}, header}
}

// outsider comes through a second proxy, and has forged what it could.
func (n *nginx) outsider() machine {
	return n.machine(nginxAddress, http.Header{
		"X-Forwarded-For": {"127.0.0.1, 203.0.113.7"}, "Forwarded": {"for=127.0.0.1"}, "X-Real-Ip": {"127.0.0.1"},
		"Xbroker-Peer": {"127.0.0.1:1"},
	})
}

// post returns the cookie that is set, and the answer's body.
func (m machine) post(path, body string) string {
	request := must(http.NewRequestWithContext(m.ctx, http.MethodPost, "https://"+m.web+path, strings.NewReader(body)))
	for name, lines := range m.header {
		request.Header[name] = lines
	}
	answer, err := m.client.Do(request)
	m.check(err)
	text := must(io.ReadAll(answer.Body))
	m.check(answer.Body.Close())
	return answer.Header.Get("Set-Cookie") + "\n" + string(text)
}

func (m machine) call(method string, args ...string) string {
	params := ""
	for _, arg := range args {
		params += "<param><value><![CDATA[" + arg + "]]></value></param>"
	}
	return m.post("/RPC2", "<methodCall><methodName>"+method+"</methodName><params>"+params+"</params></methodCall>")
}

// polled logs in by long polling, and returns the session's properties.
func (m machine) polled() string {
	_, secret, _ := strings.Cut(m.post("/poll/open", ""), "\n")
	answer := ""
	for i, call := range []string{`"connect","params":{"user":"ida"}`, `"session.properties"`} {
		m.post("/poll/send", fmt.Sprintf("%s %d\n{\"id\":1,\"method\":%s}\n", secret, i+1, call))
		answer = m.post("/poll/receive", fmt.Sprintln(secret, i+1))
	}
	return answer
}

// asksForCallback logs in with a callback that is never called, at a port of the test.
func (m machine) asksForCallback(host string) string {
	_, port, _ := net.SplitHostPort(m.web)
	url := "http://" + net.JoinHostPort(host, port)
	callback := "<callback type='XMLRPC' pingInterval='0' dispatcherActive='false'>" + url + "</callback>"
	return m.call("authenticate.login", "ida", "", "<qos>"+callback+"</qos>", "")
}

func (n *nginx) matches(got, pattern string) {
	n.Helper()
	if !regexp.MustCompile(pattern).MatchString(got) {
		n.Errorf("%.1000s\ndoes not match %s", got, pattern)
	}
}

// sees checks that the broker has the address of a Go client, and not that of nginx.
func (n *nginx) sees(url string, options ...client.Option) {
	n.Helper()
	session, err := client.Dial(n.ctx, url, append(options, client.User("ida", ""))...)
	n.check(err)
	defer session.Leave()
	n.equal(must(session.Properties(n.ctx))["$ClientIP"], "127.0.0.1")
}

// checkClients is for a broker without passwords.
func (n *nginx) checkClients() {
	n.sees("https://"+n.web, client.TLS(n.secure))
	n.sees("socket://" + n.socket)
	n.sees("socket://"+n.socket, noReconnect)

	local := n.machine("127.0.0.2", http.Header{"Origin": {"https://" + n.web}})
	n.matches(local.polled(), `"\$ClientIP":"127.0.0.2".*"\$Roles":"\\"admin`)
	n.matches(local.post("/login", `{"user":"ida"}`), `Secure; SameSite=Lax\n.*"admin":true`)
	n.matches(local.asksForCallback("127.0.0.1"), `<params>`)

	n.matches(n.outsider().polled(), `"\$ClientIP":"203.0.113.7".*"\$Roles":""`)
	n.checkIsNotLocal(n.outsider())
	n.checkIsNotLocal(n.machine("127.0.0.2", http.Header{"X-Forwarded-For": {"203.0.113.7"}}))
}

func (n *nginx) checkIsNotLocal(m machine) {
	n.Helper()
	n.matches(m.post("/login", `{"user":"ida"}`), `"admin":false`)
	for _, host := range []string{"127.0.0.1", nginxAddress, "0.0.0.0"} {
		n.matches(m.asksForCallback(host), "is not the client.*own address")
	}
}

func TestBehindNginx(t *testing.T) {
	needNginx(t)
	t.Run("named", func(t *testing.T) {
		s := newSite(t).start(flagsBehindNginx()...)
		n := s.startNginx(s.broker)
		n.checkClients()
		n.sees(s.broker.Socket.String())
	})
	t.Run("not named", func(t *testing.T) {
		s := newSite(t).start()
		n := s.startNginx(s.broker)
		n.checkIsNotLocal(n.machine("127.0.0.2", nil))
		n.eventually("the log tells", func() bool { return strings.Contains(s.broker.Log(), "web.trustedProxies") })
	})
	t.Run("with Forwarded", func(t *testing.T) {
		s := newSite(t).start("-web.trustedProxies", nginxAddress)
		n := s.startNginx(s.broker, "X-Forwarded-For   $proxy_add_x_forwarded_for", "Forwarded for=$remote_addr")
		n.matches(n.machine("127.0.0.2", nil).polled(), `"\$ClientIP":"127.0.0.2"`)
		forger := n.machine("127.0.0.2", http.Header{"X-Forwarded-For": {"127.0.0.3"}})
		n.matches(forger.polled(), `"\$ClientIP":"255.255.255.255"`)
	})
	t.Run("with passwords", func(t *testing.T) {
		s := newSite(t)
		s.succeeds("echo lantern | xbctl passwd users ida")
		s.start(flagsBehindNginx("-Security.Server.Plugin.htpasswd.secretfile", "users", "-limits.failedLogins", "1")...)
		n := s.startNginx(s.broker)
		logIn := func(address, password string) string {
			return n.machine(address, nil).call("authenticate.login", "ida", password, "", "")
		}
		n.matches(logIn("127.0.0.2", "old"), "the password is wrong")
		n.matches(logIn("127.0.0.2", "lantern"), "too many logins")
		n.matches(logIn("127.0.0.3", "lantern"), `<params>`)
	})
}

func TestAClusterBehindNginx(t *testing.T) {
	needNginx(t)
	c := newCluster(t, flagsBehindNginx()...)
	leader := c.leader()
	for _, node := range []*node{leader, c.others(leader)[0]} {
		// Only the header tells the host, so the node must pass that on.
		named := c.startNginx(node.Broker, "header Host ", "header Host localhost; proxy_set_header X-Forwarded-Host ")
		named.checkClients()
		unnamed := c.startNginx(node.Broker, nginxAddress, "127.0.0.8")
		unnamed.checkIsNotLocal(unnamed.machine("127.0.0.2", nil))
	}
}

func TestTLSAboveTheProxyProtocol(t *testing.T) {
	needNginx(t)
	s := newSite(t)
	s.writeIdentity("broker")
	s.start(flagsBehindNginx("-SSL", "true", "-keyStore", "broker.pem", "-plugin/xmlrpc/proxyProtocol", "true")...)
	secure := client.TLS(trusting(filepath.Join(s.dir, "broker.pem")))
	n := s.startNginx(s.broker)
	n.sees("sockets://"+n.socket, secure)
	n = s.startNginx(s.broker, "127.0.0.1:7607", s.broker.HTTP.Host)
	n.sees("https://"+n.socket, secure)
}

// loginOfAnotherSite logs in for a cookie, with which it opens a session in each way.
const loginOfAnotherSite = `(async (broker) => {
	const { connect } = await import(broker + 'xbroker.js');
	const body = JSON.stringify({ user: 'root', password: 'harbour' });
	await fetch(broker + 'login', { method: 'POST', body, credentials: 'include' });
	const seen = [];
	for (const transport of ['websocket', 'poll']) {
		const session = await connect(broker, { transport, credentials: 'include' });
		const properties = await session.call('session.properties');
		seen.push(properties.$Principal, properties.$ClientIP);
	}
	return seen.join(' ');
})(%q)`

func TestPagesBehindNginx(t *testing.T) {
	needNginx(t)
	b := newBrowserSite(t)
	// With another scheme it is another site.
	app := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "<p>app") }))
	defer app.Close()
	b.succeeds("echo harbour | xbctl passwd users root")
	b.start(flagsBehindNginx(
		"-Security.Server.Plugin.htpasswd.secretfile", "users", "-auth.roles.root", "admin", "-web.allowOrigins", app.URL,
	)...)
	broker := "https://" + b.startNginx(b.broker).web + "/"
	anyCertificate := security.SetIgnoreCertificateErrorsParams{Ignore: true}
	must(chromedp.Call(b.page, security.SetIgnoreCertificateErrors, anyCertificate))

	b.do(chromedp.Navigate(app.URL))
	b.equal(evaluate[string](b, fmt.Sprintf(loginOfAnotherSite, broker)), "root 127.0.0.1 root 127.0.0.1")

	b.do(chromedp.Navigate(broker))
	b.fill("[name=user]", "root")
	b.fill("[name=password]", "harbour\r")
	b.shows("main", "^Overview Sessions ")
	b.press("Sessions")
	b.shows("tbody", `^root/-\d+ `)
}
