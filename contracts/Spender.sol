// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

import {IERC20} from "@openzeppelin/contracts/token/ERC20/IERC20.sol";
import {SafeERC20} from "@openzeppelin/contracts/token/ERC20/utils/SafeERC20.sol";
import {ECDSA} from "@openzeppelin/contracts/utils/cryptography/ECDSA.sol";
import {EIP712} from "@openzeppelin/contracts/utils/cryptography/EIP712.sol";

/// @notice What buyers approve so that one exchange can draw on their delegations. It gives `transferFrom` the nonce
/// and the deadline that it lacks. It holds no money, and anyone may carry a pull that the steward has signed.
contract Spender is EIP712 {
    bytes32 private constant PULL_TYPEHASH =
        keccak256("Pull(bytes32 id,address token,address from,address to,uint256 amount,uint256 deadline)");

    address public immutable STEWARD;

    mapping(bytes32 id => bool) public pulled;

    event Pulled(bytes32 indexed id, IERC20 indexed token, address indexed from, address to, uint256 amount);

    error AlreadyPulled(bytes32 id);
    error Expired(uint256 deadline);
    error NotFromSteward();
    error NotDeliveredInFull();

    constructor(address steward) EIP712("Scrip Spender", "1") {
        STEWARD = steward;
    }

    /// @notice Moves `amount` once, in a block whose time is before `deadline`. A token that takes a fee is refused.
    function pull(
        bytes32 id,
        IERC20 token,
        address from,
        address to,
        uint256 amount,
        uint256 deadline,
        bytes calldata signature
    ) external {
        require(!pulled[id], AlreadyPulled(id));
        require(block.timestamp < deadline, Expired(deadline));
        bytes32 digest = _hashTypedDataV4(keccak256(abi.encode(PULL_TYPEHASH, id, token, from, to, amount, deadline)));
        require(ECDSA.recoverCalldata(digest, signature) == STEWARD, NotFromSteward());
        pulled[id] = true;
        emit Pulled(id, token, from, to, amount);

        uint256 held = token.balanceOf(to);
        SafeERC20.safeTransferFrom(token, from, to, amount);
        require(from == to || token.balanceOf(to) == held + amount, NotDeliveredInFull());
    }
}
