package rpcwire

import (
	"reflect"
	"slices"
	"testing"

	kolo "github.com/kolo/xmlrpc"
)

func TestValuesSurviveBothEncoders(t *testing.T) {
	want := []any{" <a> & ]]> \r\n", "", []byte{0, 255}, int64(-7), []any{"", []any{}, "after"}, map[string]any{"k": "v"}}
	withNil := append(slices.Clone(want), nil)
	response := AppendResponse(nil, withNil)
	if got, err := ParseResponse(string(response)); err != nil || !reflect.DeepEqual(got, withNil) {
		t.Errorf("the response gave %#v, %v", got, err)
	}
	call, _ := kolo.EncodeMethodCall("a.b", encodable(want)...)
	if method, got, err := ParseCall(string(call)); err != nil || method != "a.b" || !reflect.DeepEqual(got, want) {
		t.Errorf("the call gave %s %#v, %v", method, got, err)
	}
}

func TestTheSpellingsOfOtherClients(t *testing.T) {
	_, got, err := ParseCall(`<methodCall xmlns:ex="x"><methodName> m </methodName><params>
		<param><value> a&lt;<![CDATA[&]]> </value></param><param><value/></param><param><value> <ex:nil/> </value></param>
		<param><value><nil/></value></param><param><value><base64>aG
		k=</base64></value></param><param><value><boolean>1</boolean></value></param></params></methodCall>`)
	if want := []any{" a<& ", "", nil, nil, []byte("hi"), true}; err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %#v, %v", got, err)
	}
}

func FuzzParseCall(f *testing.F) {
	f.Add(callWith("<array><data><value>a</value><value><struct>" +
		"<member><name>n</name><value><base64>aGk=</base64></value></member></struct></value></data></array>"))
	f.Fuzz(func(t *testing.T, doc string) {
		_, args, _ := ParseCall(doc)
		for _, arg := range args {
			if text, isText := arg.(string); isText {
				if again, err := ParseResponse(string(AppendResponse(nil, text))); again != text {
					t.Errorf("%q comes back as %q, %v", text, again, err)
				}
			}
		}
	})
}
