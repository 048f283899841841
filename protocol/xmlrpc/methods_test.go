package xmlrpc_test

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/xbroker/xbroker/qos"
)

func TestEveryWayToLogInAndOut(t *testing.T) {
	s := start(t)
	first := s.login("ida", "<callback type='XMLRPC' sessionId='word'>http://127.0.0.1:1/</callback>")
	again := s.call("authenticate.connect", first, "<qos/>")
	if secretIn(again) != first || !strings.Contains(again.(string), "<reconnected/>") {
		t.Errorf("resuming gave %s", again)
	}

	perl := s.call("authenticate.login", "perl", "x", "<qos><local>false</local></qos>", "").(string)
	s.call("authenticate.logout", perl)

	java := secretIn(s.call("authenticate.connect", "unknown-secret", connectQoS("java", "")))
	s.call("authenticate.disconnect", java, " ")

	script := "<?xml version='1.0'?><xmlBlaster><connect>" + connectQoS("script", "") + "</connect></xmlBlaster>"
	scripted := secretIn(s.call("authenticate.xmlScriptInvoke", script))
	s.call("authenticate.xmlScriptInvoke", "<disconnect sessionId='"+scripted+"'/>")

	for _, secret := range []string{perl, java, scripted} {
		s.fails(qos.ErrAccessDenied, "xmlBlaster.get", secret, key("t"), "")
	}
}

func TestEveryWayToPublish(t *testing.T) {
	s := start(t)
	secret := s.login("ida", "")
	unit := func(content string) []any { return []any{key("t"), content, "<qos><persistent/></qos>"} }
	script := func(text string) []any { return []any{strings.Replace(text, ">", " sessionId='"+secret+"'>", 1)} }
	for _, c := range []struct {
		method string
		args   []any
		want   string
	}{
		{"publish", []any{secret, key("t"), " grün <&>\r\n", ""}, " grün <&>\r\n"},
		{"publish", []any{secret, key("t"), []byte("bytes"), ""}, "bytes"},
		{"publish", []any{secret, unit("unit")}, "unit"},
		{"publishArr", []any{secret, []any{unit("first"), unit("last")}}, "last"},
		{"publishOneway", []any{secret, []any{[]any{"<broken", "", ""}, unit("oneway")}}, "oneway"},
		{"xmlScriptInvoke", script("<publish><key oid='t'/><content><b>bold</b></content></publish>"), "<b>bold</b>"},
		{"xmlScriptInvoke", script("<publishArr><message><key oid='t'/>" +
			"<content encoding='base64'>aGk=</content></message></publishArr>"), "hi"},
	} {
		s.call("xmlBlaster."+c.method, c.args...)
		if got := contentOf(s.call("xmlBlaster.xmlScriptInvoke", script("<get><key oid='t'/></get>")...)); got != c.want {
			t.Errorf("after %s the content is %q, want %q", c.method, got, c.want)
		}
	}
	erased := s.call("xmlBlaster.erase", secret, key("t"), "").([]any)
	if len(erased) != 1 || !strings.Contains(erased[0].(string), "<key oid='t'/>") {
		t.Errorf("erase gave %v", erased)
	}
}

func TestAllBytesSurviveAndEveryAnswerParses(t *testing.T) {
	s := start(t)
	secret, all := s.login("ida", ""), make([]byte, 256)
	for i := range all {
		all[i] = byte(i)
	}
	s.publish(secret, "t", all)
	if got, _ := s.get(secret, "t").([]byte); !bytes.Equal(got, all) {
		t.Errorf("got %q", got)
	}
	s.fails(qos.ErrIllegalArgument, "xmlBlaster.publish", secret, key("__cmd:?exit"), all, "")
}

func TestMisuseGivesAFaultWithACode(t *testing.T) {
	s := start(t)
	secret := s.login("ida", "")
	s.fails(qos.ErrIllegalArgument, "xmlBlaster.toXml", "")
	s.fails(qos.ErrIllegalArgument, "xmlBlaster.get", secret, 1, 2)
	s.fails(qos.ErrIllegalArgument, "xmlBlaster.publishArr", secret, []any{[]any{"short"}})
	s.fails(qos.ErrIllegalArgument, "xmlBlaster.xmlScriptInvoke", "<wait/>")
	s.fails(qos.ErrMalformed, "xmlBlaster.xmlScriptInvoke", "<get>")
	s.fails(qos.ErrMalformed, "xmlBlaster.get", secret, "<key", "")
	deepKey := "<key>" + strings.Repeat("<a>", 200) + strings.Repeat("</a>", 200) + "</key>"
	s.fails(qos.ErrMalformed, "xmlBlaster.publish", secret, deepKey, "", "")
	s.fails(qos.ErrNoCallback, "xmlBlaster.subscribe", secret, key("t"), "")
	for _, callback := range []string{
		"<callback type='XMLRPC'>ftp://127.0.0.1/</callback>",
		"<callback type='EMAIL'>ida@example.test</callback>",
	} {
		s.fails(qos.ErrAddress, "authenticate.connect", connectQoS("ida", callback))
	}
	s.login("ida", "<callback type='EMAIL' dispatcherActive='false'>ida@example.test</callback>")
}

func TestIntrospectionAndMulticall(t *testing.T) {
	s := start(t)
	names := s.call("system.listMethods").([]any)
	if !slices.Contains(names, "xmlBlaster.updateRequest") {
		t.Errorf("the methods are %v", names)
	}
	for _, name := range names {
		help := s.call("system.methodHelp", name).(string)
		if !strings.HasPrefix(help, name.(string)+"(") || !strings.HasSuffix(help, ".") {
			t.Errorf("the help for %s is %q", name, help)
		}
	}
	call := func(name string, params ...any) any { return map[string]any{"methodName": name, "params": params} }
	calls := []any{call("xmlBlaster.ping", ""), call("nosuch"), call("system.multicall", []any{}), "junk"}
	results := s.call("system.multicall", calls).([]any)
	if results[0].([]any)[0] != qos.OK {
		t.Errorf("the ping gave %v", results[0])
	}
	for _, result := range results[1:] {
		if result.(map[string]any)["faultCode"] != int64(400) {
			t.Errorf("got %v, want a fault", result)
		}
	}
}
