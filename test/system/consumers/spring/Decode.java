import org.springframework.security.oauth2.jwt.JwtDecoder;
import org.springframework.security.oauth2.jwt.JwtDecoders;
import org.springframework.security.oauth2.jwt.JwtException;

/** Gives each line of stdin to Spring Security's default decoder for an issuer, and prints its verdict. */
class Decode {
  public static void main(String[] args) throws Exception {
    JwtDecoder decoder = JwtDecoders.fromIssuerLocation(args[0]);
    for (String token : new String(System.in.readAllBytes()).split("\n")) {
      try {
        System.out.println("accepted " + decoder.decode(token).getSubject());
      } catch (JwtException refusal) {
        System.out.println("refused " + refusal.getMessage());
      }
    }
  }
}
