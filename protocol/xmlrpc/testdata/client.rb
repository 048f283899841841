# Plays the round that libraries_test.go describes: client.rb BROKER_URL
require 'webrick'
require 'xmlrpc/client'
require 'xmlrpc/server'

$stdout.sync = true
broker = XMLRPC::Client.new2(ARGV[0])
key = "<key oid='grün'/>"
login = broker.call('authenticate.connectSingleChannel', '', "<qos>
  <securityService><user>ida</user><passwd>secret</passwd></securityService>
  <callback type='XMLRPC'><attribute name='emptyArrayWhenIdle'>true</attribute></callback></qos>")
ida = login[/sessionId='(.*?)'/, 1]
broker.call('xmlBlaster.subscribe', ida, key, '')
puts "idle #{broker.call('xmlBlaster.updateRequest', ida, 1, true).length}"
broker.call('xmlBlaster.publish', ida, key, '<ä> & €', '')
puts "get #{broker.call('xmlBlaster.get', ida, key, '', true)[0][1]}"
_, request, messages = broker.call('xmlBlaster.updateRequest', ida, 20_000, true)
puts "poll #{messages[0][1]}"
broker.call('xmlBlaster.updateAckOrException', ida, request, ['OK'], '')
broker.call('authenticate.logout', ida)
begin
  broker.call('xmlBlaster.get', ida, key, '')
rescue XMLRPC::FaultException => e
  puts "fault #{e.faultString[/errorCode=\[(.*?)\]/, 1]}"
end

servlet = XMLRPC::WEBrickServlet.new
servlet.add_handler('ping') { |_| 'OK' }
servlet.add_handler('update') do |_, _, content, _|
  puts "update #{content}"
  raise 'no thanks' if content == 'poison'

  'OK'
end
server = WEBrick::HTTPServer.new(BindAddress: '127.0.0.1', Port: 0, AccessLog: [])
server.mount('/', servlet)
callback = "<qos><callback type='XMLRPC'>http://127.0.0.1:#{server[:Port]}/</callback></qos>"
joe = broker.call('authenticate.login', 'joe', 'secret', callback, '')
broker.call('xmlBlaster.subscribe', joe, "<key oid='news'/>", '')
%w[poison first second].each { |content| broker.call('xmlBlaster.publish', joe, "<key oid='news'/>", content, '') }
server.start
